"""The units that can still match, held as cells: one key, one arm, and a count of unmatched units."""

from collections.abc import Sequence

import numpy as np

from flamematch.engines.bit.hashing import Hasher, Partitions
from flamematch.engines.bit.merging import find_leaders, resolve_fates, settle
from flamematch.engines.bit.packing import PackedRows
from flamematch.engines.bit.sweep import LANES, sweep
from flamematch.engines.bit.workers import Workers
from flamematch.engines.protocol import NewMatches

_ALL_BITS = ~np.uint64(0)
_LOW_LANES = np.uint64(2**32 - 1)
# Candidates take lanes in this order, most varied first, so that every half of a half tells cells apart.
_LANE_TURNS = np.array([0, 4, 6, 2, 3, 7, 5, 1, 1, 5, 7, 3, 2, 6, 4, 0], np.uint64)


class Pool:
    """With `merges`, cells of one arm become one when their keys do, which suits sets that only shrink."""

    def __init__(
        self, packed: PackedRows, eligible: np.ndarray, merges: bool, replaces: bool, workers: Workers
    ) -> None:
        self._layout = layout = packed.layout
        self._merges, self._replaces, self._workers = merges, replaces, workers
        rows = np.flatnonzero(eligible)
        self._keys = packed.keys.take(rows, axis=0)
        self._arms = packed.treated[rows].view(np.uint8)
        self._weights = np.ones(len(rows), np.int32)
        self._rows = rows.astype(np.uint32)
        self._fates = np.full(len(eligible), -1, np.int32)
        self._hasher = Hasher(len(rows), workers)
        self._leaders = np.empty(len(rows), np.int32)
        self.group_levels: list[np.ndarray] = []
        self.members: list[np.ndarray] = []  # with replacement: [group or row, membership], a level at a time
        self._n_groups = 0

        n_covariates = len(layout.widths)
        self._owners = np.full(64 * layout.n_words, n_covariates, np.int32)  # the covariate of each bit
        for j, first in enumerate((64 * layout.words + layout.shifts).tolist()):
            self._owners[first : first + layout.widths[j]] = j
        self._noise = np.random.default_rng(0).integers(2**64, size=len(self._owners), dtype=np.uint64)
        self._sameness = np.array([sum(n * n for n in c.counts) for c in packed.plan.covariates], float)

    def match(self, kept: Sequence[int], level: int) -> NewMatches:
        n, mask, leaders = len(self._rows), self._layout.mask(kept), self._leaders
        hashes = self._hasher.hash(self._keys, self._noise & self._reach(kept)[self._owners])
        parts = self._hasher.deal(hashes, self._arms, _ALL_BITS)
        marks = np.zeros(n, np.uint8)

        def lead(span: tuple[int, int]) -> None:
            dealt = parts.hashes, parts.tags, parts.bounds
            find_leaders(self._keys, mask, self._weights, *dealt, *span, leaders, marks)

        self._workers.map(lead, self._workers.spans(parts.count, n), n)
        cells = self._keys, self._arms, self._weights, self._rows
        n_left, groups, treated, control = settle(
            *cells, leaders, marks, self._merges, self._replaces, self._n_groups, self._fates
        )
        self._keys, self._arms, self._weights, self._rows = (array[:n_left] for array in cells)
        if groups:
            self._n_groups += groups
            self.group_levels.append(np.full(groups, level, np.int32))
            if self._replaces:
                grouped = np.flatnonzero(leaders >= 0)
                self.members.append(np.array([leaders[grouped], self._rows[grouped]], np.int32))
        return NewMatches(treated, control, groups)

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        layout, chosen = self._layout, np.array(candidates)
        turns = _LANE_TURNS[np.arange(len(chosen)) % len(_LANE_TURNS)]
        lanes = np.zeros(len(layout.widths), np.uint64)
        lanes[chosen[self._sameness[chosen].argsort()]] = np.uint64(0xFF) << (np.uint64(8) * turns)
        # A covariate that must agree reaches every lane, and a candidate only its own.
        reach = self._reach(kept)
        reach[chosen] = lanes[chosen]
        signatures = self._hasher.hash(self._keys, self._noise & reach[self._owners])
        shared = (
            self._keys,
            self._weights,
            layout.mask(kept),
            self._owners,
            layout.words,
            layout.fields,
            lanes,
        )

        def sweep_half(parts: Partitions, first_lane: int) -> list[np.ndarray]:
            return self._workers.map(
                lambda span: sweep(parts.hashes, parts.tags, parts.bounds, *span, first_lane, *shared),
                self._workers.spans(parts.count, len(signatures), each=4),
                len(signatures),
            )

        counts = sweep_half(self._hasher.deal(signatures, self._arms, ~_LOW_LANES), 0)
        if len(chosen) > 1:
            counts += sweep_half(self._hasher.deal(signatures, self._arms, _LOW_LANES), LANES // 2)
        return sum(counts[1:], counts[0])[chosen]

    def own_groups(self) -> np.ndarray:
        """For each row of the table the first group that held it, or -1."""
        resolve_fates(self._fates)
        return self._fates

    def _reach(self, kept: Sequence[int]) -> np.ndarray:
        """The bits of the hash that each covariate may change; the last entry is for unused bits of the key."""
        reach = np.zeros(len(self._layout.widths) + 1, np.uint64)
        reach[list(kept)] = _ALL_BITS
        return reach
