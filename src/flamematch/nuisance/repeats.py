"""Finds rows that repeat one unit, such as a patient's visits or the copies that a join leaves.

Unless they share a fold, the trees recognise the unit and so its arm, and the arms seem not to overlap. The sign is a
set of rows that agree on a key and nearly always on the treatment too, far more often than the propensity score allows.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from flamematch.nuisance import tuning
from flamematch.nuisance.training import Rows

_MAX_PEEKED = 10_000  # rows that show whether a column has many values


def find_repeats(
    rows: Rows, propensity: Callable[[], np.ndarray], sampling_rate: float = 1.0
) -> np.ndarray | None:
    """Return a number for each row that is the same for the rows of one unit, or None if no rows repeat.

    `propensity` is called only if the arms agree more often than a constant probability of treatment allows. In a
    sample of a table fewer rows meet their repeats, in proportion to the `sampling_rate`.
    """
    constant = np.full(len(rows.treated), rows.treated.mean())
    min_share = tuning.MIN_REPEATED_SHARE * sampling_rate
    for units in _keys(rows):
        if _share_an_arm(units, rows.treated, constant, min_share) and _share_an_arm(
            units, rows.treated, propensity(), min_share
        ):
            is_cell = np.bincount(units)[units] > tuning.MAX_ROWS_PER_UNIT
            return np.where(is_cell, units.max() + 1 + np.arange(len(units)), units)
    return None


def share_repeated(units: np.ndarray | None) -> float:
    """Return the share of the rows that belong to a unit with several."""
    return 0.0 if units is None else float(np.mean(np.bincount(units)[units] > 1))


def find_crossed_copies(rows: Rows) -> np.ndarray | None:
    """Return the same as `find_repeats` if rows of one arm recur in the other, with the same outcome.

    By chance, at least half of the pairs of equal rows lie within one arm. Here hardly any do. A design of exact pairs
    has that too, so the outcome must be fine enough not to tie, or else agree in every pair against the odds.
    """
    cells = rows.cells
    if cells.max() + 1 == len(cells):
        return None
    outcomes = pd.factorize(rows.outcome)[0]
    units = pd.factorize(cells * (outcomes.max() + 1) + outcomes)[0]
    sizes = np.bincount(units)
    n_treated = np.bincount(units, rows.treated)[sizes > 1]
    sizes = sizes[sizes > 1]
    in_one_arm = np.count_nonzero((n_treated == 0) | (n_treated == sizes))
    by_chance = np.sum(2 * 0.5**sizes)
    if by_chance < tuning.MIN_REPEATED_UNITS or in_one_arm >= tuning.MAX_MIXED_SHARE * by_chance:
        return None
    chance_of_tie = np.sum((np.bincount(outcomes) / len(outcomes)) ** 2)
    is_fine = outcomes.max() > units.max() / 2
    always_agree = (
        units.max() == cells.max() and len(sizes) * (1 - chance_of_tie) >= tuning.MIN_REPEATED_UNITS
    )
    return units if is_fine or always_agree else None


def _keys(rows: Rows) -> Iterator[np.ndarray]:
    """Yield ways to tell a unit: by all its covariates, by one fine measurement, or by covariates and outcome."""
    matrix = rows.matrix
    by_covariates = rows.cells
    yield by_covariates

    is_binary = ((matrix[:_MAX_PEEKED] == 0) | (matrix[:_MAX_PEEKED] == 1)).all(axis=0)
    for column in np.flatnonzero(~rows.is_category & ~is_binary).tolist():
        x = matrix[:, column]
        if len(pd.unique(x[:_MAX_PEEKED])) < tuning.MIN_REPEATED_UNITS:
            continue
        _, first_rows, by_value = np.unique(x, return_index=True, return_inverse=True, equal_nan=False)
        # Where the value itself decides the treatment, neighbouring values share their arm too.
        arms = rows.treated[first_rows]
        if np.mean(arms[1:] != arms[:-1]) > arms.var() and _share_another_value(by_value, matrix, column):
            yield by_value

    by_outcome = pd.factorize(rows.outcome)[0]
    by_both = pd.factorize(by_covariates * (by_outcome.max() + 1) + by_outcome)[0]
    n_cells = len(pd.unique(2 * by_covariates + rows.treated))
    # The outcome must be fine, and not set by the rest.
    if by_outcome.max() > max(by_both.max() / 2, 2 * n_cells, 2 * tuning.MIN_REPEATED_UNITS):
        yield by_both


def _share_another_value(units: np.ndarray, matrix: np.ndarray, key: int) -> bool:
    """Return whether some other covariate stays the same within units, as it would not if values were only rounded."""
    sizes = np.bincount(units)[units]
    rows = np.flatnonzero((sizes > 1) & (sizes <= tuning.MAX_ROWS_PER_UNIT))
    rows = rows[np.argsort(units[rows], kind="stable")][: tuning.MAX_REGRESSION_ROWS]
    is_same_unit = units[rows[1:]] == units[rows[:-1]]
    if is_same_unit.all() or not is_same_unit.any():
        return False
    others = np.nan_to_num(np.delete(matrix[rows], key, axis=1))
    differs = others[1:] != others[:-1]
    within = differs[is_same_unit].mean(axis=0)
    between = differs[~is_same_unit].mean(axis=0)
    return bool(np.any((between > tuning.MAX_MIXED_SHARE) & (within < between / 10)))


def _share_an_arm(units: np.ndarray, treated: np.ndarray, propensity: np.ndarray, min_share: float) -> bool:
    sizes = np.bincount(units)
    is_set = (sizes > 1) & (sizes <= tuning.MAX_ROWS_PER_UNIT)
    n_treated = np.bincount(units, treated)[is_set]
    mixed = np.count_nonzero((n_treated > 0) & (n_treated < sizes[is_set]))
    mean = (np.bincount(units, propensity) / sizes)[is_set]
    expected = np.sum(1 - mean ** sizes[is_set] - (1 - mean) ** sizes[is_set])
    is_common = sizes[is_set].sum() >= min_share * len(units)
    return bool(
        is_common and expected >= tuning.MIN_REPEATED_UNITS and mixed < tuning.MAX_MIXED_SHARE * expected
    )
