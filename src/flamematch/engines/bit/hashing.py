"""Hashes keys, and deals them into partitions that fit in cache. A hash never decides that keys are equal."""

from dataclasses import dataclass

import numpy as np

from flamematch.compiling import kernel
from flamematch.engines.bit.workers import Workers

_PARTITION_SIZE = 8_192
_MOST_PARTITION_BITS = 9
_SPREAD = np.uint64(0xD6E8FEB86659FD93)


@dataclass(frozen=True)
class Partitions:
    """Each thread deals one span of the cells, so a partition is one run from each span, in order."""

    hashes: np.ndarray
    tags: np.ndarray  # twice the cell, plus its arm
    bounds: np.ndarray  # [span, partition]: where that run starts

    @property
    def count(self) -> int:
        return int(self.bounds.shape[1]) - 1


class Hasher:
    """A hash that is linear in the key's bits: the caller picks each bit's contribution, and they are XORed."""

    def __init__(self, capacity: int, workers: Workers) -> None:
        self._workers = workers
        self._hashes = np.empty(capacity, np.uint64)
        self._dealt_hashes = np.empty(capacity, np.uint64)
        self._dealt_tags = np.empty(capacity, np.uint32)

    def hash(self, keys: np.ndarray, by_bit: np.ndarray) -> np.ndarray:
        """The answer is overwritten by the next call."""
        n, key_bytes = len(keys), keys.view(np.uint8)
        hashes = self._hashes[:n]

        def hash_span(span: tuple[int, int]) -> None:
            _hash_bytes(key_bytes[slice(*span)], by_bit, hashes[slice(*span)])

        self._workers.map(hash_span, self._workers.spans(n, n), n)
        return hashes

    def deal(self, hashes: np.ndarray, arms: np.ndarray, mask: np.uint64) -> Partitions:
        """Cells whose hashes agree on `mask` come to one partition. The next call overwrites the answer."""
        n = len(hashes)
        bits = min((n // _PARTITION_SIZE).bit_length(), _MOST_PARTITION_BITS)

        def deal_span(span: tuple[int, int]) -> np.ndarray:
            return _deal(hashes, arms, *span, mask, bits, self._dealt_hashes, self._dealt_tags)

        bounds = self._workers.map(deal_span, self._workers.spans(n, n), n)
        return Partitions(self._dealt_hashes, self._dealt_tags, np.array(bounds))


@kernel
def _hash_bytes(key_bytes: np.ndarray, by_bit: np.ndarray, hashes: np.ndarray) -> None:
    n_bytes = key_bytes.shape[1]
    tables = np.empty(n_bytes * 256, np.uint64)
    used = np.empty(n_bytes, np.uint64)
    n_used = 0
    for byte in range(n_bytes):
        table = tables[n_used * 256 :]
        table[0] = anything = np.uint64(0)
        for bit in range(8):
            anything |= by_bit[8 * byte + bit]
        if anything:
            for bit in range(8):
                for low in range(1 << bit):
                    table[(1 << bit) + low] = table[low] ^ by_bit[8 * byte + bit]
            used[n_used] = byte
            n_used += 1
    # A block at a time and a byte at a time, so that the rows and the one table in use stay in cache.
    for start in range(0, len(hashes), 512):
        block, block_bytes = hashes[start : start + 512], key_bytes[start : start + 512]
        for i in range(len(block)):
            block[i] = 0
        for k in range(n_used):
            table, byte = tables[k * 256 :], used[k]
            for i in range(len(block)):
                block[i] ^= table[block_bytes[i, byte]]


@kernel
def _deal(
    hashes: np.ndarray,
    arms: np.ndarray,
    start: int,
    stop: int,
    mask: np.uint64,
    bits: int,
    dealt_hashes: np.ndarray,
    dealt_tags: np.ndarray,
) -> np.ndarray:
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
