"""Optimal matching (Rosenbaum 1989) and full matching (Rosenbaum 1991), each exact stratum as a problem of its own.

Both come down to the assignment problem, which SciPy solves. `on_score.py` needs no matrix of distances.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from flamematch.errors import InputError
from flamematch.methods.nearest import on_score
from flamematch.methods.nearest.on_score import EDGE_COST, Edges
from flamematch.methods.nearest.sets import Caliper, MatchedSets, Space, is_barred
from flamematch.methods.nearest.tie_breaking import repeat_numbers

MAX_DISTANCES = 50_000_000  # in one stratum, counting a treated unit once for each control that it may take


def match_optimally(
    spaces: Sequence[Space],
    treated: np.ndarray,
    strata: np.ndarray,
    calipers: Sequence[Caliper],
    ratio: int | None,
    is_on_score: bool,
) -> MatchedSets:
    """Return sets of at most `ratio` controls or, if it is None, those of full matching.

    The first four arguments are those of `match_greedily`. If `is_on_score`, there is one space, of one column, and
    any caliper is on that column.
    """
    controls = np.concatenate([space.controls for space in spaces])
    found = [(treated[:0], controls[:0], np.empty(0))]
    for some_treated, some_controls in by_stratum(strata[treated], strata[controls]):
        rows = treated[some_treated]
        columns = controls[some_controls]
        edges = None
        if is_on_score:
            scores = spaces[0].treated_points[some_treated, 0], spaces[0].control_points[some_controls, 0]
            width = calipers[0].width if calipers else np.inf
            if ratio is None:
                edges = on_score.cover(*scores, width)
            else:
                edges = on_score.assign(*scores, width, ratio)
        if edges is None:
            check_size([(rows, columns)], ratio or 1)
            matrix = _distances(spaces, some_treated, some_controls)
            for caliper in calipers:
                values = caliper.values
                matrix[is_barred(values[rows, None] - values[columns], caliper.width)] = np.inf
            edges = cover(matrix) if ratio is None else assign(matrix, ratio)
        found.append((rows[edges.treated], columns[edges.controls], edges.lengths))
    return _as_sets(Edges._make(np.concatenate(parts) for parts in zip(*found, strict=True)))


def assign(distances: np.ndarray, ratio: int) -> Edges:
    """Return the pairs that serve the most rows, then take the most columns, and then have the least total distance.

    Each row is copied `ratio` times. A pair earns more than all the distances together, and a row's first earns
    twice that. A pair that may not match has an infinite distance, and earns nothing.
    """
    from scipy.optimize import linear_sum_assignment

    n_rows, n_columns = distances.shape
    ratio = min(ratio, n_columns)
    is_allowed = np.isfinite(distances)
    reward = (distances.max(where=is_allowed, initial=0) or 1) * (min(n_rows * ratio, n_columns) + 1)
    costs = np.tile(distances, (ratio, 1))
    costs[:n_rows] -= 2 * reward
    costs[n_rows:] -= reward
    np.minimum(costs, 0, out=costs)
    copies, columns = linear_sum_assignment(costs)
    rows = copies % n_rows
    kept = is_allowed[rows, columns]
    return Edges(rows[kept], columns[kept], distances[rows[kept], columns[kept]])


def cover(distances: np.ndarray) -> Edges:
    """Return the pairs of least total distance that hold every row and column that may match at all.

    This is a minimum-cost edge cover. Left alone, each unit would take its nearest. Pairing two units saves the sum of
    their nearest distances less their own, so the assignment that saves most is made, and the rest take their nearest.
    """
    from scipy.optimize import linear_sum_assignment

    of_rows = distances.min(axis=1)
    of_columns = distances.min(axis=0)
    costs = distances - np.nan_to_num(of_rows, posinf=0)[:, None]
    costs -= np.nan_to_num(of_columns, posinf=0)
    costs -= EDGE_COST * (distances.max(where=np.isfinite(distances), initial=0) or 1)
    np.minimum(costs, 0, out=costs)
    rows, columns = linear_sum_assignment(costs)
    kept = costs[rows, columns] < 0
    rows, columns = rows[kept], columns[kept]

    other_rows = np.setdiff1d(np.flatnonzero(np.isfinite(of_rows)), rows)
    other_columns = np.setdiff1d(np.flatnonzero(np.isfinite(of_columns)), columns)
    rows = np.concatenate([rows, other_rows, _nearest_in_turn(distances.T[other_columns])])
    columns = np.concatenate([columns, _nearest_in_turn(distances[other_rows]), other_columns])
    return Edges(rows, columns, distances[rows, columns])


def _nearest_in_turn(distances: np.ndarray) -> np.ndarray:
    """Return each row's nearest column. Rows whose nearest are tied take them in turn, which evens out the weights."""
    rows, columns = np.nonzero(distances == distances.min(axis=1, keepdims=True))
    n_tied = np.bincount(rows, minlength=len(distances))
    starts = n_tied.cumsum() - n_tied
    return columns[starts + repeat_numbers(columns[starts]) % np.maximum(n_tied, 1)]


def _as_sets(edges: Edges) -> MatchedSets:
    """Return the sets, each around the unit that has several partners, or else around its treated unit."""
    degrees = np.bincount(np.concatenate([edges.treated, edges.controls]))
    kept = np.ones(len(edges.lengths), bool)
    # Only rounding can leave a pair whose two units both have other partners, and such a pair is not needed.
    for k in np.flatnonzero((degrees[edges.treated] > 1) & (degrees[edges.controls] > 1)):
        ends = [edges.treated[k], edges.controls[k]]
        if degrees[ends].min() > 1:
            degrees[ends] -= 1
            kept[k] = False
    treated, controls, lengths = (column[kept] for column in edges)
    is_around_control = degrees[controls] > 1
    centres = np.where(is_around_control, controls, treated)
    partners = np.where(is_around_control, treated, controls)
    return MatchedSets(centres, partners, lengths, np.full(len(centres), -1))


def check_size(problems: Iterable[tuple[np.ndarray, np.ndarray]], ratio: int) -> None:
    """Refuse these strata, each given by its treated and its controls, if the matrix of one would be too large."""
    sizes = (len(treated) * min(ratio, len(controls)) * len(controls) for treated, controls in problems)
    n_distances = max(sizes, default=0)
    if n_distances > MAX_DISTANCES:
        raise InputError(
            f"This problem needs {n_distances:,} distances at once, and the most is {MAX_DISTANCES:,}. Divide it with "
            "`exact`, or use algorithm='greedy'. Pairs and full matching on distance='propensity', with no caliper on "
            "a covariate, have no limit."
        )


def by_stratum(of_treated: np.ndarray, of_controls: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the places of the treated and of the controls in each stratum that holds both."""
    treated, controls = (pd.Series(strata).groupby(strata).indices for strata in (of_treated, of_controls))
    for stratum, places in treated.items():
        if stratum >= 0 and stratum in controls:
            yield places, controls[stratum]


def _distances(spaces: Sequence[Space], treated: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return the distances of these treated units from these controls, whose places rise through the folds."""
    from scipy.spatial.distance import cdist

    blocks = []
    first = 0
    for space in spaces:
        in_fold = controls[(controls >= first) & (controls < first + len(space.controls))] - first
        first += len(space.controls)
        rows = space.treated_points[treated]
        columns = space.control_points[in_fold]
        is_number = np.isinf(space.caps)
        squares = cdist(rows[:, is_number], columns[:, is_number], "sqeuclidean")
        for k in np.flatnonzero(~is_number):  # any two categories are as far apart as the cap
            np.add(squares, space.caps[k], out=squares, where=rows[:, k, None] != columns[:, k])
        blocks.append(np.sqrt(squares, out=squares))
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
