"""The greedy search of `tree.py` by a scan of all distances, for a problem too small to wait for compiled code."""

from typing import NamedTuple

import numpy as np

from flamematch.methods.nearest.sets import is_barred

_BLOCK = 50_000  # distances that are summed at a time, so that they stay in cache


class Search(NamedTuple):
    """The controls, gathered in cells that share a point and a tree, and the queries that take them in turn."""

    points: np.ndarray  # of shape (cells, columns)
    trees: np.ndarray  # by cell, and rising: its stratum times the number of folds, plus its fold
    sizes: np.ndarray  # by cell: its controls
    queries: np.ndarray  # (queries, folds, columns): each treated unit's point in each fold's space
    roots: np.ndarray  # (queries, folds): the tree in which to look
    caps: np.ndarray  # (folds, columns)
    limits: np.ndarray  # each column's caliper, or infinity
    quota: int  # how many controls each query takes
    replace: bool  # whether a control stays free; a query's last is then only a runner-up, and no use


class Found(NamedTuple):
    """An entry for each control that a query takes, in the order of taking."""

    queries: np.ndarray
    turns: np.ndarray  # how many the query had taken before
    cells: np.ndarray
    places: np.ndarray  # in the cell
    squares: np.ndarray  # of the distance


def greedy_scan(search: Search) -> Found:
    """Return what `greedy_search` would."""
    sizes = search.sizes
    count = search.quota
    replace = search.replace
    squares = _squares(search)
    uses = np.zeros(len(sizes), np.int64)
    is_free = np.ones(len(sizes), bool)
    entries = []
    waiting = list(range(len(squares)))
    for turn in range(1 if replace else count):
        served = []
        for query in waiting:
            row = np.where(is_free, squares[query], np.inf)
            nearest = np.repeat(*_nearest_cells(row, uses, sizes, count if replace else 1))[:count]
            for k, cell in enumerate(nearest.tolist()):
                entries.append((query, turn + k, cell, uses[cell] % sizes[cell], row[cell]))
                if not replace or k < count - 1:  # with replacement the last is only a runner-up
                    uses[cell] += 1
                is_free[cell] = replace or uses[cell] < sizes[cell]
            if len(nearest):
                served.append(query)
        waiting = served
    *numbers, found_squares = np.array(entries).reshape(-1, len(Found._fields)).T
    return Found._make([*(column.astype(np.intp) for column in numbers), found_squares])


def _nearest_cells(
    row: np.ndarray, uses: np.ndarray, sizes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest cells, and how many controls each may give. Of equally near ones, the less used goes first."""
    last = min(count, len(row)) - 1
    worst = row.min() if count == 1 else np.partition(row, last)[last]
    cells = np.flatnonzero(row <= min(worst, np.finfo(float).max))
    cells = cells[np.lexsort([uses[cells] / sizes[cells], row[cells]])][:count]
    return cells, np.minimum(sizes[cells], count)


def _squares(search: Search) -> np.ndarray:
    """Return each query's squared distance from each cell, or infinity where the two may not match."""
    trees = search.trees
    queries = search.queries
    roots = search.roots
    squares = np.full((len(queries), len(trees)), np.inf)
    for fold, fold_caps in enumerate(search.caps):
        cells = np.flatnonzero(np.isin(trees, roots[:, fold]))
        columns = search.points[cells].T.copy()
        for block in np.array_split(np.arange(len(queries)), len(queries) * len(cells) // _BLOCK + 1):
            sums = np.where(roots[block, fold, None] == trees[cells], 0.0, np.inf)
            for k, (cap, limit) in enumerate(zip(fold_caps, search.limits, strict=True)):
                differences = queries[block, fold, k, None] - columns[k]
                if limit < np.inf:
                    sums[is_barred(differences, limit)] = np.inf
                else:
                    np.square(differences, out=differences)
                    sums += differences if cap == np.inf else np.minimum(differences, cap)
            squares[block[:, None], cells] = sums
    return squares
