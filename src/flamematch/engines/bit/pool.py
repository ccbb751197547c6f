"""The units that can still match, held as cells: one key, one arm, and a count of unmatched units."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from flamematch.core.protocols import NewMatches
from flamematch.core.record import Step
from flamematch.core.workers import Span, Workers
from flamematch.engines.bit import merging
from flamematch.engines.bit.hashing import Hasher
from flamematch.engines.bit.merging import IN_GROUP, Cells, Links
from flamematch.engines.bit.packing import PackedRows
from flamematch.engines.bit.sweep import N_BYTES, KeyBits, sweep

_ALL_BITS = ~np.uint64(0)
_LOW_BYTES = np.uint64(2**32 - 1)
# Candidates take the signature's bytes in this order, most varied first, so that each quarter tells cells apart.
_BYTE_TURNS = np.array([0, 4, 6, 2, 3, 7, 5, 1, 1, 5, 7, 3, 2, 6, 4, 0])
_MANY_WORDS = 16


class Pool:
    """The cells that can still match, and the groups that they have formed.

    With `merges`, cells of one arm become one when their keys do, which suits covariate sets that only shrink.
    """

    def __init__(
        self,
        packed: PackedRows,
        eligible: np.ndarray,
        merges: bool,
        replaces: bool,
        workers: Workers,
        strata: np.ndarray | None = None,
    ) -> None:
        self._layout = layout = packed.layout
        self._merges = merges
        self._replaces = replaces
        self._workers = workers
        rows = np.flatnonzero(eligible)
        keys = packed.keys.take(rows, axis=0)
        arms = packed.treated[rows].view(np.uint8)
        if strata is not None:  # one more word of the key
            keys = np.column_stack([keys, strata[rows].astype(np.uint64)])
        self._cells = Cells(keys, arms, np.ones(len(rows), np.int32), rows.astype(np.uint32))
        self._row_groups = np.full(len(eligible), -1, np.int32)
        self._hasher = Hasher(len(rows), keys.shape[1], workers)
        self._leaders = np.empty(len(rows), np.int32)
        self._next_group = 0
        # With replacement, an array for each level. Its two rows are the group and the unit of each membership.
        self.members: list[np.ndarray] = []
        self._unmerged: Links | None = None  # those of the latest level
        if replaces:
            self._sizes = np.ones(len(rows), np.int32)  # by cell: its units, matched or not
            self._cell_of = np.arange(len(rows), dtype=np.uint32)  # by eligible row

        self._owners = np.zeros(64 * layout.n_words, np.int32)  # the covariate whose top bit this is
        tops = layout.shifts + layout.widths - 1
        self._owners[64 * layout.words + tops] = np.arange(len(tops))
        self._simpson_index = np.array([covariate.simpson_index for covariate in packed.plan.covariates])

    def match(self, step: Step) -> NewMatches:
        keys, arms, _, _ = self._cells
        mask = self._layout.mask(step.kept)
        if keys.shape[1] > len(mask):
            mask = np.append(mask, _ALL_BITS << np.uint64(step.halvings))
        hashes = self._hasher.hash(keys, mask, np.empty((0, len(mask)), np.uint64))
        marks = np.zeros(len(arms), np.uint8)
        links = Links(marks, self._leaders, self._row_groups)
        merges_at_once = self._merges and not self._replaces
        find_leaders = partial(merging.find_leaders, self._cells, mask, merges_at_once, links)
        self._hasher.map_partitions(find_leaders, hashes, arms, _ALL_BITS, each=4)
        new = self._group_and_keep(links, step.least) if self._replaces else self._group_and_remove(links)
        self._next_group += new.groups
        return new

    def _group_and_remove(self, links: Links) -> NewMatches:
        cells = self._cells
        workers = self._workers
        n = len(links.marks)
        firsts = np.flatnonzero(links.marks == IN_GROUP)
        if len(firsts) == 0 and not (self._merges and links.marks.any()):
            return NewMatches(0, 0, 0)
        links.leaders[firsts] = np.arange(self._next_group, self._next_group + len(firsts))
        settled = workers.map_spans(partial(merging.settle, cells, links), n, n)
        runs, treated, control = zip(*settled, strict=True)
        self._cells = Cells(*workers.map(lambda array: _joined(array, runs), cells, n))
        return NewMatches(sum(treated), sum(control), len(firsts))

    def _group_and_keep(self, links: Links, least: int) -> NewMatches:
        groups = np.empty(len(links.marks), np.int32)
        treated, control, n_groups, n_members = merging.number_groups(
            cells=self._cells,
            sizes=self._sizes,
            links=links,
            least=least,
            first_group=self._next_group,
            groups=groups,
        )
        if n_groups:
            members = np.empty((2, n_members), np.int32)
            merging.list_members(
                cells=self._cells,
                cell_of=self._cell_of,
                groups=groups,
                members=members,
                row_groups=self._row_groups,
            )
            self.members.append(members)
        self._unmerged = links
        if self._merges:
            self._merge_latest()
        return NewMatches(treated, control, n_groups)

    def _merge_latest(self) -> None:
        """With replacement, merge the cells that agreed at the latest level."""
        cells = self._cells
        if self._unmerged is not None and self._unmerged.marks.any():
            end = merging.merge_cells(cells, self._sizes, self._unmerged, self._cell_of)
            self._cells = Cells(cells.keys[:end], cells.arms[:end], cells.unmatched[:end], cells.rows)
        self._unmerged = None

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        self._merge_latest()  # in the hybrid too, no later set reaches outside this one
        layout = self._layout
        chosen = np.array(candidates)
        keys, arms, unmatched, _ = self._cells
        byte_of = np.full(len(layout.widths), -1)
        words = np.unique(layout.words[chosen]) if layout.n_words >= _MANY_WORDS else ()
        if len(words) >= _MANY_WORDS:  # whole words take turns, so that each is hashed into one byte alone
            byte_of[chosen] = _BYTE_TURNS.take(np.searchsorted(words, layout.words[chosen]), mode="wrap")
        else:
            most_varied_first = chosen[self._simpson_index[chosen].argsort()]
            byte_of[most_varied_first] = _BYTE_TURNS.take(np.arange(len(chosen)), mode="wrap")
        byte_masks = np.zeros((N_BYTES, layout.n_words), np.uint64)
        np.add.at(byte_masks, (byte_of[chosen], layout.words[chosen]), layout.fields[chosen])
        mask = layout.mask(kept)
        signatures = self._hasher.hash(keys, mask - byte_masks.sum(axis=0), byte_masks)
        highs = mask & layout.top_mask
        bits = KeyBits(mask ^ highs, highs, self._owners, layout.words, layout.fields)

        def sweep_half(first_byte: int, other_half: np.uint64) -> list[np.ndarray]:
            work = partial(sweep, first_byte, keys, unmatched, bits, byte_of)
            return self._hasher.map_partitions(work, signatures, arms, other_half, each=8)

        counts = sweep_half(0, ~_LOW_BYTES)
        if len(chosen) > 1:
            counts += sweep_half(N_BYTES // 2, _LOW_BYTES)
        return sum(counts[1:], counts[0])[chosen]

    def own_groups(self) -> np.ndarray:
        """For each row of the table the first group that held it, or -1."""
        merging.resolve_merged(self._row_groups)
        return self._row_groups


def _joined(array: np.ndarray, runs: Sequence[Span]) -> np.ndarray:
    """Move the runs up against the first, in place."""
    end = runs[0][1]
    width = array.size // len(array)
    flat = array.reshape(-1)  # on one axis NumPy moves overlapping data without a copy
    for start, stop in runs[1:]:
        flat[end * width : (end + stop - start) * width] = flat[start * width : stop * width]
        end += stop - start
    return array[:end]
