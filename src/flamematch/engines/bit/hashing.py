"""Hashes keys, and deals them into partitions that fit in cache. A hash never decides that keys are equal."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from flamematch.core.compiling import kernel
from flamematch.core.workers import Answer, Span, Workers

_PARTITION_SIZE = 8_192
_MIN_PARTITIONS = 4  # fewer fit in cache together, and dealing them would cost more than it saves
_MAX_PARTITION_BITS = 9
_BLOCK = 256
_SPREAD = np.uint64(0xD6E8FEB86659FD93)


class Partitions(NamedTuple):
    """The cells are dealt a span at a time, so a partition is one run from each span, in order."""

    hashes: np.ndarray
    tags: np.ndarray  # twice the cell, plus its arm
    bounds: np.ndarray  # where each run starts, with a row for each span and a column for each partition


class Hasher:
    """Hashes and partitions keys, in buffers that it keeps from level to level."""

    def __init__(self, capacity: int, n_words: int, workers: Workers) -> None:
        self._factors = np.random.default_rng(0).integers(2**64, size=n_words, dtype=np.uint64) | np.uint64(1)
        self._workers = workers
        self._hashes = np.empty(capacity, np.uint64)
        self._dealt_hashes = np.empty(capacity, np.uint64)
        self._dealt_tags = np.empty(capacity, np.uint32)

    def hash(self, keys: np.ndarray, whole: np.ndarray, byte_masks: np.ndarray) -> np.ndarray:
        """Return a hash of each key, in a buffer that the next call overwrites.

        The key's bits under the mask `whole` reach all of the hash. Those under `byte_masks[k]` reach only byte
        k.
        """
        n = len(keys)
        hashes = self._hashes[:n]

        def hash_span(span: Span) -> None:
            _hash(keys[slice(*span)], whole, byte_masks, self._factors, hashes[slice(*span)])

        self._workers.map_spans(hash_span, n, n)
        return hashes

    def map_partitions(
        self, work: Callable[..., Answer], hashes: np.ndarray, arms: np.ndarray, mask: np.uint64, each: int
    ) -> list[Answer]:
        """Partition the cells, so that those whose hashes agree on `mask` come together.

        Then call `work` with the `Partitions` and a span of them, for `each` spans a thread.
        """
        n = len(hashes)
        n_full = n // _PARTITION_SIZE
        bits = min(n_full.bit_length(), _MAX_PARTITION_BITS) if n_full >= _MIN_PARTITIONS else 0
        deal = partial(_deal, hashes, arms, mask, bits, self._dealt_hashes, self._dealt_tags)
        bounds = self._workers.map_spans(deal, n, n)
        parts = Partitions(self._dealt_hashes, self._dealt_tags, np.array(bounds))
        return self._workers.map_spans(partial(work, parts), 1 << bits, n, each)


@kernel
def _hash(
    keys: np.ndarray, whole: np.ndarray, byte_masks: np.ndarray, factors: np.ndarray, hashes: np.ndarray
) -> None:
    # A block of rows at a time and a word at a time, so that the inner loops are vectorised.
    word = np.empty(_BLOCK, np.uint64)
    sums = np.empty((len(byte_masks), _BLOCK), np.uint64)
    step = _BLOCK if len(whole) <= 8 else _BLOCK // 4  # a block's keys must stay in the nearest cache
    for start in range(0, len(hashes), step):
        block = hashes[start : start + step]
        block_keys = keys[start : start + step]
        for w in range(len(whole)):
            factor = factors[w]
            carried = ~np.uint64(0) if w > 0 else np.uint64(0)  # a mask, so that the first word starts from 0
            mask = whole[w]
            for i in range(len(block)):
                word[i] = block_keys[i, w]
            for i in range(len(block)):
                mixed = ((block[i] & carried) ^ (word[i] & mask)) * factor
                block[i] = mixed ^ (mixed >> np.uint64(32))
            for byte in range(len(byte_masks)):
                mask = byte_masks[byte, w]
                for i in range(len(block) if mask or w == 0 else 0):
                    sums[byte, i] = (sums[byte, i] & carried) + (word[i] & mask) * factor
        for byte in range(len(byte_masks)):
            for i in range(len(block)):
                block[i] ^= sums[byte, i] >> np.uint64(56) << np.uint64(8 * byte)


@kernel
def _deal(
    hashes: np.ndarray,
    arms: np.ndarray,
    mask: np.uint64,
    bits: int,
    dealt_hashes: np.ndarray,
    dealt_tags: np.ndarray,
    span: Span,
) -> np.ndarray:
    start, stop = span
    if bits == 0:  # with one partition every cell keeps its place, and no step waits on a cursor
        for i in range(np.uint64(start), np.uint64(stop)):
            dealt_hashes[i] = hashes[i]
            dealt_tags[i] = i + i + arms[i]
        return np.array([start, stop], np.int64)
    shift = np.uint64(32 - bits)
    bounds = np.zeros((1 << bits) + 1, np.int64)
    cursors = np.zeros(1 << bits, np.uint64)
    for i in range(np.uint64(start), np.uint64(stop)):
        cursors[((hashes[i] & mask) * _SPREAD) >> np.uint64(32) >> shift] += np.uint64(1)
    bounds[0] = start
    for part in range(1 << bits):
        bounds[part + 1] = bounds[part] + np.int64(cursors[part])
        cursors[part] = bounds[part]
    for i in range(np.uint64(start), np.uint64(stop)):
        part = ((hashes[i] & mask) * _SPREAD) >> np.uint64(32) >> shift
        place = cursors[part]
        cursors[part] = place + np.uint64(1)
        dealt_hashes[place] = hashes[i]
        dealt_tags[place] = i + i + arms[i]
    return bounds
