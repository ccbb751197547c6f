"""Greedy matching: gives each treated unit in turn its nearest controls, within its exact stratum and its calipers."""

from collections.abc import Sequence

import numpy as np

from flamematch.core.waiting import is_worth_compiling
from flamematch.errors import InputError
from flamematch.methods.nearest.scan import Search, greedy_scan
from flamematch.methods.nearest.sets import Caliper, MatchedSets, Space
from flamematch.methods.nearest.tie_breaking import first_equal_rows

MAX_PAIRS = 20_000_000  # of a treated unit and a control
# What `greedy_scan` takes: to give a unit one control, and for one column of one distance.
_SECONDS_A_TURN = 2e-5
_SECONDS_A_TERM = 1.5e-9


def match_greedily(
    spaces: Sequence[Space],
    treated: np.ndarray,
    priorities: np.ndarray,
    strata: np.ndarray,
    calipers: Sequence[Caliper],
    ratio: int,
    replace: bool,
) -> MatchedSets:
    """Return the matched sets. The treated choose in falling order of priority, and then in the order of the rows.

    Args:
        spaces: Where the units lie, for each fold of the controls.
        treated: The treated rows, in order.
        priorities: By row.
        strata: By row, a number from 0 that matched units must share, or -1 if the row may match nobody.
        calipers: Bounds on how far matched units may differ.
        ratio: The most controls in a set.
        replace: Whether a control may serve in several sets.
    """
    rows, starts, points, trees = _cells(spaces, strata, calipers)
    if len(rows) == 0:
        return MatchedSets(treated[:0], treated[:0], np.empty(0), treated[:0])
    ratio = min(ratio, len(rows))
    count = ratio + 1 if replace else ratio
    turns = np.argsort(-priorities[treated], kind="stable")
    turns = turns[strata[treated[turns]] >= 0]
    choosers = treated[turns]
    n_folds = len(spaces)
    widths = [caliper.width for caliper in calipers]
    queries = np.stack([_beside(space.treated_points, treated, calipers)[turns] for space in spaces], axis=1)
    search = Search(
        points=points,
        trees=trees,
        sizes=np.diff(starts, append=len(rows)),
        queries=np.ascontiguousarray(queries),
        roots=strata[choosers, None] * n_folds + np.arange(n_folds),
        caps=np.array([np.append(space.caps, np.zeros(len(calipers))) for space in spaces]),
        limits=np.append(np.full(len(spaces[0].caps), np.inf), widths),
        quota=count,
        replace=replace,
    )
    room = len(rows)
    if replace:
        in_reach = np.bincount(strata[rows], minlength=strata.max() + 1)[strata[choosers]]
        room = int(np.minimum(in_reach, count).sum())
        if not calipers:  # which may leave the sets smaller
            _check_size(room)
    seconds_a_query = _SECONDS_A_TURN * count + _SECONDS_A_TERM * len(points) * (points.shape[1] + 10 + count)
    if is_worth_compiling(len(turns) * seconds_a_query):
        from flamematch.methods.nearest.tree import greedy_search

        found = greedy_search(search, min(room, MAX_PAIRS + 1))
    else:
        found = greedy_scan(search)
    _check_size(len(found.cells))
    served = choosers[found.queries]
    controls = rows[starts[found.cells] + found.places]
    in_set = found.turns < ratio
    runners_up = np.full(len(strata), -1)
    runners_up[served[~in_set]] = controls[~in_set]
    centres = served[in_set]
    return MatchedSets(centres, controls[in_set], np.sqrt(found.squares[in_set]), runners_up[centres])


def _check_size(n_pairs: int) -> None:
    if n_pairs > MAX_PAIRS:
        raise InputError(
            f"These sets would hold over {MAX_PAIRS:,} pairs of a treated unit and a control, which is the most that "
            "`nearest` keeps. Use a smaller `ratio`, or `estimate`, which weights every control."
        )


def _cells(
    spaces: Sequence[Space], strata: np.ndarray, calipers: Sequence[Caliper]
) -> tuple[np.ndarray, ...]:
    """Return the rows of the controls that may match, cell after cell; and each cell's start there, point and tree."""
    rows = np.concatenate([space.controls for space in spaces])
    points = np.concatenate([_beside(space.control_points, space.controls, calipers) for space in spaces])
    folds = np.repeat(np.arange(len(spaces)), [len(space.controls) for space in spaces])
    usable = np.flatnonzero(strata[rows] >= 0)
    trees = strata[rows[usable]] * len(spaces) + folds[usable]
    twins = first_equal_rows(np.column_stack([trees, points[usable]]))
    order = np.argsort(trees * len(usable) + twins, kind="stable")
    starts = np.flatnonzero(np.diff(twins[order], prepend=-1))
    firsts = order[starts]
    return rows[usable[order]], starts, points[usable[firsts]], trees[firsts]


def _beside(points: np.ndarray, rows: np.ndarray, calipers: Sequence[Caliper]) -> np.ndarray:
    """Return the points of these rows, followed by a column for each caliper."""
    columns = [caliper.values[rows] for caliper in calipers]
    return np.ascontiguousarray(np.column_stack([points, *columns]))
