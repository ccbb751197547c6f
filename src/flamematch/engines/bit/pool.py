"""The units that can still match, held as cells: one key, one arm, and a count of unmatched units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flamematch.engines.bit.hashing import Hasher, Partitions
from flamematch.engines.bit.merging import IN_GROUP, find_leaders, resolve_fates, settle
from flamematch.engines.bit.packing import PackedRows
from flamematch.engines.bit.sweep import LANES, sweep
from flamematch.engines.bit.workers import Workers
from flamematch.engines.protocol import NewMatches

_ALL_BITS = ~np.uint64(0)
_LOW_LANES = np.uint64(2**32 - 1)
# Candidates take lanes in this order, most varied first, so that every half of a half tells cells apart.
_LANE_TURNS = np.array([0, 4, 6, 2, 3, 7, 5, 1, 1, 5, 7, 3, 2, 6, 4, 0])


class _Cells(NamedTuple):
    keys: np.ndarray
    arms: np.ndarray
    weights: np.ndarray  # unmatched units
    rows: np.ndarray  # the first that the cell holds


class Pool:
    """With `merges`, cells of one arm become one when their keys do, which suits sets that only shrink."""

    def __init__(
        self, packed: PackedRows, eligible: np.ndarray, merges: bool, replaces: bool, workers: Workers
    ) -> None:
        self._layout = layout = packed.layout
        self._merges, self._replaces, self._workers = merges, replaces, workers
        rows = np.flatnonzero(eligible)
        keys, arms = packed.keys.take(rows, axis=0), packed.treated[rows].view(np.uint8)
        self._cells = _Cells(keys, arms, np.ones(len(rows), np.int32), rows.astype(np.uint32))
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
        keys, arms, weights, rows = cells = self._cells
        n, mask, workers = len(rows), self._layout.mask(kept), self._workers
        hashes = self._hasher.hash(keys, mask, np.empty((0, len(mask)), np.uint64))
        parts = self._hasher.deal(hashes, arms, _ALL_BITS)
        leaders, marks = self._leaders, np.zeros(n, np.uint8)
        written = leaders, marks, self._fates
        workers.map(
            lambda span: find_leaders(keys, weights, rows, mask, *parts, *span, self._merges, *written),
            workers.spans(parts.n_partitions, n, each=4),
            n,
        )
        firsts = np.flatnonzero(marks == IN_GROUP)
        if len(firsts) == 0 and not (self._merges and marks.any()):
            return NewMatches(0, 0, 0)

        leaders[firsts] = np.arange(self._n_groups, self._n_groups + len(firsts))
        self._n_groups += len(firsts)
        self.group_levels.append(np.full(len(firsts), level, np.int32))
        spans = workers.spans(n, n)
        settled = workers.map(lambda span: settle(*cells, *span, self._replaces, *written), spans, n)
        ends, treated, control = zip(*settled, strict=True)
        if self._replaces:
            grouped = np.flatnonzero(marks == IN_GROUP)
            self.members.append(np.array([leaders[grouped], rows[grouped]], np.int32))
        else:
            runs = [(start, end) for (start, _), end in zip(spans, ends, strict=True)]
            self._cells = _Cells(*workers.map(lambda array: _joined(array, runs), cells, n))
        return NewMatches(sum(treated), sum(control), len(firsts))

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        layout, chosen = self._layout, np.array(candidates)
        keys, arms, weights, _ = self._cells
        lanes = np.full(len(layout.widths), -1)
        lanes[chosen[self._sameness[chosen].argsort()]] = _LANE_TURNS.take(
            np.arange(len(chosen)), mode="wrap"
        )
        lane_masks = np.zeros((LANES, layout.n_words), np.uint64)
        np.add.at(lane_masks, (lanes[chosen], layout.words[chosen]), layout.fields[chosen])
        mask = layout.mask(kept)
        signatures = self._hasher.hash(keys, mask - lane_masks.sum(axis=0), lane_masks)
        highs = mask & self._tops
        shared = (
            keys,
            weights,
            mask ^ highs,
            highs,
            self._owners,
            layout.words,
            layout.fields,
            lanes,
        )

        def sweep_half(parts: Partitions, first_lane: int) -> list[np.ndarray]:
            return self._workers.map(
                lambda span: sweep(*parts, *span, first_lane, *shared),
                self._workers.spans(parts.n_partitions, len(signatures), each=8),
                len(signatures),
            )

        counts = sweep_half(self._hasher.deal(signatures, arms, ~_LOW_LANES), 0)
        if len(chosen) > 1:
            counts += sweep_half(self._hasher.deal(signatures, arms, _LOW_LANES), LANES // 2)
        return sum(counts[1:], counts[0])[chosen]

    def own_groups(self) -> np.ndarray:
        """For each row of the table the first group that held it, or -1."""
        resolve_fates(self._fates)
        return self._fates


def _joined(array: np.ndarray, runs: Sequence[tuple[int, int]]) -> np.ndarray:
    """Move the runs up against the first, in place."""
    end, width = runs[0][1], array.size // len(array)
    flat = array.reshape(-1)  # on one axis NumPy moves overlapping data without a copy
    for start, stop in runs[1:]:
        flat[end * width : (end + stop - start) * width] = flat[start * width : stop * width]
        end += stop - start
    return array[:end]
