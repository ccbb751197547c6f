"""Counts, for all candidates in one sweep, the units that would match if that candidate were dropped.

Such a unit differs from one of the other arm in the candidate alone. Each cell has a signature of eight bytes,
and each candidate is hashed into one of them; so the pair's signatures agree on the other seven. The
sweep groups by half of the bytes, discards groups of one arm, and halves the rest again. Signatures only
discard: every pair that is counted has been compared on its full keys.
"""

from typing import NamedTuple

import numpy as np

from flamematch.core.compiling import count_bits, helper, kernel, prefetch
from flamematch.core.workers import Span
from flamematch.engines.bit.hashing import Partitions

N_BYTES = 8
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(1)
_BYTE_LOWS = np.uint64(0x7F7F7F7F7F7F7F7F)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_BATCH = 1_024
_LOOK_AHEAD = 16
_PAIRS_PER_CELL = 12  # up to this, comparing every pair is cheaper than one more pass of hashing


class KeyBits(NamedTuple):
    lows: np.ndarray  # by word: the bits of the kept covariates, apart from the top bit of each
    highs: np.ndarray  # by word: those top bits
    owners: np.ndarray  # by bit: the covariate whose top bit it is
    words: np.ndarray  # by covariate, as in `KeyLayout`
    fields: np.ndarray


@helper
def _byte_bits(first: int, count: int) -> np.uint64:
    return ((_ONE << np.uint64(8 * count)) - _ONE) << np.uint64(8 * first)


@helper
def _table_bits(size: int) -> int:
    bits = 3
    while 1 << bits < size:
        bits += 1
    return bits


@helper
def _split(
    signatures: np.ndarray,
    tags: np.ndarray,
    mask: np.uint64,
    out_signatures: np.ndarray,
    out_tags: np.ndarray,
    out_bounds: np.ndarray,
    flags: np.ndarray,
    survivors: np.ndarray,
    cursors: np.ndarray,
) -> np.int64:
    """Bucket cells by `signature & mask`, keeping only buckets with both arms, and count those.

    Bucket b's controls start at `out_bounds[2 * b]`, and its treated at the next entry.
    """
    # A sparse table of flags first discards most lone cells, with no branch to mispredict.
    bits = _table_bits(8 * len(tags))
    shift = np.uint64(64 - bits)
    for slot in range(1 << bits):
        flags[slot] = 0
    for i in range(len(tags)):
        flags[((signatures[i] & mask) * _SPREAD) >> shift] |= 1 + (tags[i] & 1)
    n = np.uint64(0)
    for i in range(len(tags)):
        survivors[n] = i
        n += np.uint64(flags[((signatures[i] & mask) * _SPREAD) >> shift] == 3)
    out_bounds[0] = 0
    if n == 0:
        return np.int64(0)

    bits = _table_bits(np.int64(n))
    shift = np.uint64(64 - bits)
    for slot in range(2 << bits):
        cursors[slot] = 0
    for k in range(n):
        i = survivors[k]
        cursors[(((signatures[i] & mask) * _SPREAD) >> shift << _ONE) | (tags[i] & _ONE)] += 1
    n_bounds = np.uint64(0)
    end = np.int64(0)
    for bucket in range(1 << bits):
        control = cursors[2 * bucket]
        treated = cursors[2 * bucket + 1]
        cursors[2 * bucket] = end
        cursors[2 * bucket + 1] = end + control
        out_bounds[n_bounds] = end
        out_bounds[n_bounds + _ONE] = end + control
        end += np.int64(control + treated)
        n_bounds += np.uint64(2 * (control > 0))  # keeps the bucket, with no branch to mispredict
    out_bounds[n_bounds] = end
    for k in range(n):
        i = survivors[k]
        slot = (((signatures[i] & mask) * _SPREAD) >> shift << _ONE) | (tags[i] & _ONE)
        out_signatures[cursors[slot]] = signatures[i]
        out_tags[cursors[slot]] = tags[i]
        cursors[slot] += 1
    return np.int64(n_bounds) // 2


@helper
def _mark_pairs(
    pairs: np.ndarray,
    n_pairs: int,
    cells: np.ndarray,
    keys: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    owners: np.ndarray,
    found: np.ndarray,
    stride: int,
) -> None:
    """Mark both cells of each pair whose keys differ in exactly one covariate.

    Pairs come in batches, so that the keys of later ones can be on their way from memory.
    """
    for k in range(n_pairs):
        ahead = pairs[min(k + _LOOK_AHEAD, n_pairs - 1)]
        prefetch(keys, cells[ahead >> _HALF] * len(highs))
        prefetch(keys, cells[ahead & _LOW_HALF] * len(highs))
        first = pairs[k] >> _HALF
        second = pairs[k] & _LOW_HALF
        a = cells[first]
        b = cells[second]
        n_differences = place = 0
        for w in range(len(highs)):
            difference = keys[a, w] ^ keys[b, w]
            tops = (((difference & lows[w]) + lows[w]) | difference) & highs[w]
            n_differences += count_bits(tops)
            place = 64 * w + count_bits(tops - _ONE) if tops else place
        # A pair that differs in several covariates sets no bit. Products do that with no branch to mispredict.
        j = np.uint64(owners[np.uint64(place * (n_differences == 1))])
        bit = np.uint64(n_differences == 1) << (j & np.uint64(63))
        found[first * np.uint64(stride) + (j >> np.uint64(6))] |= bit
        found[second * np.uint64(stride) + (j >> np.uint64(6))] |= bit


@helper
def _mark_by_table(
    tags: np.ndarray,
    cells: np.ndarray,
    keys: np.ndarray,
    mask: np.ndarray,
    j: int,
    table: np.ndarray,
    leaders: np.ndarray,
    flags: np.ndarray,
    found: np.ndarray,
    stride: int,
) -> None:
    """For a bucket too large to compare in pairs: group it exactly by `mask`, which leaves out covariate j."""
    bits = _table_bits(2 * len(tags))
    for i in range(1 << bits):
        table[i] = 0
    for i in range(len(tags)):
        cell = cells[tags[i] >> 1]
        mixed = np.uint64(0)
        for w in range(len(mask)):
            mixed = (mixed ^ (mixed >> _HALF) ^ (keys[cell, w] & mask[w])) * _SPREAD
        slot = np.int64(mixed >> np.uint64(64 - bits))
        while table[slot]:
            other = cells[tags[table[slot] - 1] >> 1]
            differs = np.uint64(0)
            for w in range(len(mask)):
                differs |= (keys[cell, w] ^ keys[other, w]) & mask[w]
            if not differs:
                break
            slot = (slot + 1) & ((1 << bits) - 1)
        else:
            table[slot] = i + 1
            flags[i] = 0
        leaders[i] = table[slot] - 1
        flags[leaders[i]] |= 1 + (tags[i] & 1)
    for i in range(len(tags)):
        if flags[leaders[i]] == 3:
            found[(tags[i] >> 1) * stride + (j >> 6)] |= _ONE << np.uint64(j & 63)


@kernel
def sweep(
    first_byte: int,
    keys: np.ndarray,
    unmatched: np.ndarray,
    bits: KeyBits,
    byte_of: np.ndarray,
    parts: Partitions,
    part_span: Span,
) -> np.ndarray:
    """Count the new matches of the candidates in the four bytes from `first_byte`, over some partitions.

    The counts have a row for each covariate and a column for each arm, controls first.
    The cells were dealt by the other four bytes. `byte_of[j]` is candidate j's byte, and -1 for the rest.
    """
    dealt_signatures, dealt_tags, bounds = parts
    first_part, last_part = part_span
    lows, highs, owners, words, fields = bits
    room = 8
    for part in range(first_part, last_part):
        size = 0
        for span in range(len(bounds)):
            size += bounds[span, part + 1] - bounds[span, part]
        room = max(room, size + 4)
    stride = len(byte_of) // 64 + 1
    counts = np.zeros((len(byte_of), 2), np.int64)
    # Within a partition, a tag is twice the cell's place in `cells`, plus its arm. Each depth has a stretch.
    signatures = np.empty(4 * room, np.uint64)
    tags = np.empty(4 * room, np.uint32)
    cells = np.empty(room, np.uint32)
    survivors = np.empty(room, np.uint32)
    buckets = np.empty(room, np.uint32)
    flags = np.empty(16 * room, np.uint8)
    cursors = np.empty(4 * room, np.uint32)
    # For each cell, a bit for each covariate without which it matches.
    found = np.empty(room * stride, np.uint64)
    pairs = np.empty(_BATCH + room, np.uint64)
    mask = np.empty(len(highs), np.uint64)
    stack = np.empty((2 * room, 4), np.int64)  # start, stop, depth, first byte
    bytes_in_use = np.uint64(0)
    for j in range(len(byte_of)):
        if byte_of[j] >= 0:
            bytes_in_use |= _byte_bits(byte_of[j], 1)

    for part in range(first_part, last_part):
        n_cells = np.uint64(0)
        for span in range(len(bounds)):
            for place in range(np.uint64(bounds[span, part]), np.uint64(bounds[span, part + 1])):
                signatures[n_cells] = dealt_signatures[place]
                cells[n_cells] = dealt_tags[place] >> 1
                tags[n_cells] = n_cells + n_cells + (dealt_tags[place] & _ONE)
                n_cells += _ONE
        for slot in range(np.int64(n_cells) * stride):
            found[slot] = 0
        stack[0, 0] = 0
        stack[0, 1] = n_cells
        stack[0, 2] = 0
        stack[0, 3] = first_byte
        height = 1
        n_pairs = np.uint64(0)
        while height:
            height -= 1
            start = stack[height, 0]
            stop = stack[height, 1]
            depth = stack[height, 2]
            byte = stack[height, 3]
            width = 4 >> depth
            out = (depth + 1) * room
            agreed = ~_byte_bits(byte, width)
            if not bytes_in_use & ~agreed:
                continue
            n_buckets = _split(
                signatures[start:stop], tags[start:stop], agreed, signatures[out:], tags[out:], buckets,
                flags, survivors, cursors,
            )  # fmt: skip
            max_pairs = _PAIRS_PER_CELL * (len(byte_of) // N_BYTES + 1 if width == 1 else 1)
            for bucket in range(n_buckets):
                start = out + buckets[2 * bucket]
                stop = out + buckets[2 * bucket + 2]
                middle = out + buckets[2 * bucket + 1]
                if (middle - start) * (stop - middle) <= max_pairs * (stop - start):
                    for t in range(np.uint64(middle), np.uint64(stop)):
                        signature = signatures[t]
                        upper = np.uint64(tags[t] >> 1) << _HALF
                        for c in range(np.uint64(start), np.uint64(middle)):
                            difference = signatures[c] ^ signature
                            unequal = (((difference & _BYTE_LOWS) + _BYTE_LOWS) | difference) & ~_BYTE_LOWS
                            pairs[n_pairs] = upper | np.uint64(tags[c] >> 1)
                            n_pairs += np.uint64(((unequal & (unequal - _ONE)) | (difference & agreed)) == 0)
                        if n_pairs >= _BATCH:
                            _mark_pairs(
                                pairs, np.int64(n_pairs), cells, keys, lows, highs, owners, found, stride
                            )
                            n_pairs = np.uint64(0)
                elif width > 1:
                    for half in range(2):
                        stack[height, 0] = start
                        stack[height, 1] = stop
                        stack[height, 2] = depth + 1
                        stack[height, 3] = byte + half * width // 2
                        height += 1
                else:
                    for j in range(len(byte_of)):
                        if byte_of[j] == byte:
                            for w in range(len(mask)):
                                mask[w] = lows[w] | highs[w]
                            mask[words[j]] &= ~fields[j]
                            _mark_by_table(
                                tags[start:stop], cells, keys, mask, j, table=cursors, leaders=survivors,
                                flags=flags, found=found, stride=stride,
                            )  # fmt: skip
        _mark_pairs(pairs, np.int64(n_pairs), cells, keys, lows, highs, owners, found, stride)
        for i in range(np.int64(n_cells)):
            for word in range(stride):
                marks = found[i * stride + word]
                while marks:
                    j = 64 * word + count_bits((marks - _ONE) & ~marks)
                    marks &= marks - _ONE
                    if first_byte <= byte_of[j] < first_byte + 4:
                        counts[j, tags[i] & 1] += unmatched[cells[i]]
    return counts
