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
_LANE_TURNS = np.array([0, 4, 6, 2, 3, 7, 5, 1, 1, 5, 7, 3, 2, 6, 4, 0])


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
        self._hasher = Hasher(len(rows), layout.n_words, workers)
        self._leaders = np.empty(len(rows), np.int32)
        self.group_levels: list[np.ndarray] = []
        self.members: list[np.ndarray] = []  # with replacement: [group or row, membership], a level at a time
        self._n_groups = 0

        self._owners = np.zeros(64 * layout.n_words, np.int32)  # the covariate whose top bit this is
        tops = layout.shifts + layout.widths - 1
        self._owners[64 * layout.words + tops] = np.arange(len(tops))
        self._tops = np.zeros(layout.n_words, np.uint64)
        np.add.at(self._tops, layout.words, np.uint64(1) << tops.astype(np.uint64))
        self._sameness = np.array([sum(n * n for n in c.counts) for c in packed.plan.covariates], float)

    def match(self, kept: Sequence[int], level: int) -> NewMatches:
        n, mask, leaders = len(self._rows), self._layout.mask(kept), self._leaders
        hashes = self._hasher.hash(self._keys, mask, np.empty((0, len(mask)), np.uint64))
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
        lanes = np.full(len(layout.widths), -1)
        lanes[chosen[self._sameness[chosen].argsort()]] = _LANE_TURNS.take(
            np.arange(len(chosen)), mode="wrap"
        )
        lane_masks = np.zeros((LANES, layout.n_words), np.uint64)
        np.add.at(lane_masks, (lanes[chosen], layout.words[chosen]), layout.fields[chosen])
        mask = layout.mask(kept)
        signatures = self._hasher.hash(self._keys, mask - lane_masks.sum(axis=0), lane_masks)
        highs = mask & self._tops
        shared = (
            self._keys,
            self._weights,
            mask ^ highs,
            highs,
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
