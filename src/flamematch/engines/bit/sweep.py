"""Counts, for all candidates in one sweep, the units that would match if that candidate were dropped.

Such a unit differs from one of the other arm in the candidate alone. Each cell has a signature of eight lanes,
a byte each, and each candidate is hashed into one lane; so the pair's signatures agree on the other seven. The
sweep groups by half of the lanes, discards groups of one arm, and halves the rest again. Signatures only
discard: every pair that is counted has been compared on its full keys.
"""

import numpy as np

from flamematch.compiling import count_bits, helper, kernel

LANES = 8
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(1)
_LANE_LOWS = np.uint64(0x7F7F7F7F7F7F7F7F)
_PAIRS_PER_CELL = 12  # up to this, comparing every pair is cheaper than one more pass of hashing


@helper
def _lane_bits(first: int, count: int) -> np.uint64:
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
) -> int:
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
        return 0

    bits = _table_bits(np.int64(n))
    shift = np.uint64(64 - bits)
    for slot in range(2 << bits):
        cursors[slot] = 0
    for k in range(n):
        i = survivors[k]
        cursors[(((signatures[i] & mask) * _SPREAD) >> shift << _ONE) | (tags[i] & _ONE)] += 1
    n_bounds, end = np.uint64(0), 0
    for bucket in range(1 << bits):
        control, treated = cursors[2 * bucket], cursors[2 * bucket + 1]
        cursors[2 * bucket], cursors[2 * bucket + 1] = end, end + control
        out_bounds[n_bounds], out_bounds[n_bounds + _ONE] = end, end + control
        end += np.int64(control + treated)
        n_bounds += np.uint64(2 * (control > 0))
    out_bounds[n_bounds] = end
    for k in range(n):
        i = survivors[k]
        slot = (((signatures[i] & mask) * _SPREAD) >> shift << _ONE) | (tags[i] & _ONE)
        out_signatures[cursors[slot]], out_tags[cursors[slot]] = signatures[i], tags[i]
        cursors[slot] += 1
    return np.int64(n_bounds) // 2


@helper
def _is_near(difference: np.uint64, agreed: np.uint64) -> bool:
    """Whether signatures differ in one lane at most, and not in the agreed ones."""
    lanes = (((difference & _LANE_LOWS) + _LANE_LOWS) | difference) & ~_LANE_LOWS
    return bool(((lanes & (lanes - _ONE)) | (difference & agreed)) == 0)


@helper
def _sole_difference(keys: np.ndarray, a: int, b: int, kept: np.ndarray, owners: np.ndarray) -> int:
    """The one kept covariate in which two cells differ, or -1. `owners` gives each bit's covariate."""
    found = -1
    for w in range(len(kept)):
        difference = (keys[a, w] ^ keys[b, w]) & kept[w]
        if difference:
            lowest = count_bits((difference - _ONE) & ~difference)
            j = owners[64 * w + lowest]
            rest = difference >> np.uint64(lowest)
            while rest > _ONE:
                rest >>= _ONE
                lowest += 1
            if found >= 0 or owners[64 * w + lowest] != j:
                return -1
            found = j
    return found


@helper
def _compare_pairs(
    signatures: np.ndarray,
    tags: np.ndarray,
    n_control: int,
    agreed: np.uint64,
    keys: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
    owners: np.ndarray,
    lanes: np.ndarray,
    counted: np.ndarray,
    counts: np.ndarray,
) -> None:
    """`counted` has a bit for each cell of the bucket and each covariate, as a cell may have many partners."""
    stride, is_cleared = (len(lanes) + 63) // 64, False
    for t in range(n_control, len(tags)):
        signature, near = signatures[t], 0
        for c in range(n_control):
            near += _is_near(signatures[c] ^ signature, agreed)
        c = -1
        while near:
            c += 1
            if not _is_near(signatures[c] ^ signature, agreed):
                continue
            near -= 1
            j = _sole_difference(keys, tags[t] >> 1, tags[c] >> 1, kept, owners)
            if j < 0 or not lanes[j] or lanes[j] & agreed:
                continue
            if not is_cleared:
                for slot in range(len(tags) * stride):
                    counted[slot] = 0
                is_cleared = True
            bit = _ONE << np.uint64(j & 63)
            for i in (t, c):
                if not counted[i * stride + (j >> 6)] & bit:
                    counted[i * stride + (j >> 6)] |= bit
                    counts[j, tags[i] & 1] += weights[tags[i] >> 1]


@helper
def _count_by_table(
    tags: np.ndarray,
    keys: np.ndarray,
    weights: np.ndarray,
    mask: np.ndarray,
    table: np.ndarray,
    leaders: np.ndarray,
    flags: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For a bucket too large to compare in pairs: group it exactly by `mask`, for one candidate."""
    bits = _table_bits(2 * len(tags))
    for slot in range(1 << bits):
        table[slot] = 0
    for i in range(len(tags)):
        cell, mixed = tags[i] >> 1, np.uint64(0)
        for w in range(len(mask)):
            mixed = (mixed ^ (mixed >> np.uint64(32)) ^ (keys[cell, w] & mask[w])) * _SPREAD
        slot = np.int64(mixed >> np.uint64(64 - bits))
        while table[slot]:
            other, differs = tags[table[slot] - 1] >> 1, np.uint64(0)
            for w in range(len(mask)):
                differs |= (keys[cell, w] ^ keys[other, w]) & mask[w]
            if not differs:
                break
            slot = (slot + 1) & ((1 << bits) - 1)
        else:
            table[slot], flags[i] = i + 1, 0
        leaders[i] = table[slot] - 1
        flags[leaders[i]] |= 1 + (tags[i] & 1)
    for i in range(len(tags)):
        if flags[leaders[i]] == 3:
            counts[tags[i] & 1] += weights[tags[i] >> 1]


@kernel
def sweep(
    dealt_signatures: np.ndarray,
    dealt_tags: np.ndarray,
    bounds: np.ndarray,
    first_part: int,
    last_part: int,
    first_lane: int,
    keys: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
    owners: np.ndarray,
    words: np.ndarray,
    fields: np.ndarray,
    lanes: np.ndarray,
) -> np.ndarray:
    """[covariate, arm] for the candidates in the four lanes from `first_lane`, over some partitions.

    The cells were dealt by the other four lanes. `lanes[j]` has the bits of candidate j's lane, or none.
    """
    room = 8
    for part in range(first_part, last_part):
        size = 0
        for span in range(len(bounds)):
            size += bounds[span, part + 1] - bounds[span, part]
        room = max(room, size + 4)
    counts = np.zeros((len(lanes), 2), np.int64)
    signatures, tags = (
        np.empty(4 * room, np.uint64),
        np.empty(4 * room, np.uint32),
    )  # a stretch for each depth
    flags, cursors = np.empty(16 * room, np.uint8), np.empty(4 * room, np.uint32)
    survivors, buckets = np.empty(room, np.uint32), np.empty(room, np.uint32)
    counted, mask = np.empty(room * ((len(lanes) + 63) // 64), np.uint64), np.empty(len(kept), np.uint64)
    stack = np.empty((2 * room, 4), np.int64)  # start, stop, depth, first lane
    in_lane = len(lanes) // LANES + 1
    any_lane = np.uint64(0)
    for j in range(len(lanes)):
        any_lane |= lanes[j]

    for part in range(first_part, last_part):
        size = 0
        for span in range(len(bounds)):
            for place in range(bounds[span, part], bounds[span, part + 1]):
                signatures[size], tags[size] = dealt_signatures[place], dealt_tags[place]
                size += 1
        stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, size, 0, first_lane
        height = 1
        while height:
            height -= 1
            start, stop, depth, lane = stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3]
            width, out = 4 >> depth, (depth + 1) * room
            agreed = ~_lane_bits(lane, width)
            if not any_lane & ~agreed:
                continue
            n_buckets = _split(
                signatures[start:stop], tags[start:stop], agreed, signatures[out:], tags[out:], buckets,
                flags, survivors, cursors,
            )  # fmt: skip
            for bucket in range(n_buckets):
                start, stop = out + buckets[2 * bucket], out + buckets[2 * bucket + 2]
                size, n_control = stop - start, out + buckets[2 * bucket + 1] - start
                if n_control * (size - n_control) <= _PAIRS_PER_CELL * size * (in_lane if width == 1 else 1):
                    _compare_pairs(
                        signatures[start:stop], tags[start:stop], n_control, agreed,
                        keys, weights, kept, owners, lanes, counted, counts,
                    )  # fmt: skip
                elif width > 1:
                    for half in (lane, lane + width // 2):
                        stack[height, 0], stack[height, 1] = start, stop
                        stack[height, 2], stack[height, 3] = depth + 1, half
                        height += 1
                else:
                    for j in range(len(lanes)):
                        if lanes[j] == ~agreed:
                            for w in range(len(kept)):
                                mask[w] = kept[w]
                            mask[words[j]] &= ~fields[j]
                            _count_by_table(
                                tags[start:stop], keys, weights, mask, cursors, survivors, flags, counts[j]
                            )
    return counts
