"""Matches a small table in NumPy, so that it need not wait for compiled code.

It forms the same groups as `Pool`, and numbers them alike: in the order of their first rows.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from flamematch.core.protocols import NewMatches
from flamematch.core.record import Step
from flamematch.engines.bit.packing import PackedRows


class SmallPool:
    def __init__(
        self, packed: PackedRows, eligible: np.ndarray, replaces: bool, strata: np.ndarray | None = None
    ) -> None:
        self._layout = packed.layout
        self._replaces = replaces
        self._rows = np.flatnonzero(eligible)  # those that can still join a group
        self._words = packed.keys[self._rows].T.copy()
        self._kinds = packed.treated[self._rows].astype(np.intp)  # the arm, plus 2 once the row is matched
        self._strata = strata
        self._row_groups = np.full(len(eligible), -1, np.int32)
        self._next_group = 0
        # With replacement, an array for each level. Its two rows are the group and the unit of each membership.
        self.members: list[np.ndarray] = []

    def match(self, step: Step) -> NewMatches:
        words = list(self._words & self._layout.mask(step.kept)[:, None])
        if self._strata is not None:
            words.append(self._strata[self._rows] >> step.halvings)
        cells = _cells(words)
        is_group, treated, control = self._find_groups(cells, step.least)
        if treated + control == 0:
            return NewMatches(0, 0, 0)
        is_member = is_group.take(cells)
        numbers = self._next_group + np.cumsum(is_group) - 1
        groups = numbers.take(cells.compress(is_member))
        rows = self._rows.compress(is_member)
        n_groups = int(np.count_nonzero(is_group))
        self._next_group += n_groups

        is_new = self._row_groups.take(rows) < 0
        self._row_groups[rows[is_new]] = groups[is_new]
        if self._replaces:
            self._kinds |= 2 * is_member
            self.members.append(np.array([groups, rows], np.int32))
        else:
            self._rows = self._rows[~is_member]
            self._kinds = self._kinds[~is_member]
            self._words = self._words[:, ~is_member]
        return NewMatches(treated, control, n_groups)

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        layout = self._layout
        words = self._words & layout.mask(kept)[:, None]
        by_other_words = {
            w: [_cells(np.delete(words, w, axis=0))] if len(words) > 1 else []
            for w in set(layout.words[list(candidates)].tolist())
        }
        counts = []
        for j in candidates:
            w = layout.words[j]
            cells = _cells([words[w] & ~layout.fields[j], *by_other_words[w]])
            _, treated, control = self._find_groups(cells, 1)
            counts.append((control, treated))
        return np.array(counts)

    def own_groups(self) -> np.ndarray:
        """For each row of the table the first group that held it, or -1."""
        return self._row_groups

    def _find_groups(self, cells: np.ndarray, least: int) -> tuple[np.ndarray, int, int]:
        """Return whether each cell makes a group, and the treated and the controls that those would newly match."""
        n_cells = cells.max(initial=0) + 1
        sizes = np.bincount(self._kinds * n_cells + cells, minlength=4 * n_cells).reshape(4, n_cells)
        control, treated, matched_control, matched_treated = sizes
        smaller_arm = np.minimum(control + matched_control, treated + matched_treated)
        is_group = (smaller_arm >= least) & (control + treated > 0)
        return is_group, int(treated @ is_group), int(control @ is_group)


def _cells(words: Iterable[np.ndarray]) -> np.ndarray:
    """Return a number from 0 for each distinct key, in the order of their first rows."""
    cells, *others = (pd.factorize(word)[0] for word in words)
    for other in others:
        cells = pd.factorize(cells * len(cells) + other)[0]
    return cells
