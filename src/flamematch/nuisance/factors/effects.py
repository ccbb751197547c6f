"""An effect on the outcome for each category of the chosen factors.

Several factors are fitted together by backfitting, and each row is given the effects that the other rows of its
categories would have given.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flamematch.core.decisions import Decision, among
from flamematch.nuisance import tuning
from flamematch.nuisance.factors.choice import Chosen
from flamematch.nuisance.factors.factor import CategoryTable, Factor, backfit, score_test, variance_between
from flamematch.nuisance.training import Training


@dataclass(frozen=True)
class CategoryEffects:
    """What the categories add to the outcome, for rows outside the sample."""

    by_arm: np.ndarray  # what every row gets: the intercept, and the change in the effect of treatment
    tables: Sequence[CategoryTable]  # their numbers are by arm
    prognostic_tables: Sequence[CategoryTable]

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """Return the additions to each row's predictions, with shape (2, rows)."""
        return self.by_arm[:, None] + sum(table.look_up(matrix) for table in self.tables)

    def prognosis(self, matrix: np.ndarray) -> np.ndarray:
        """Return the addition to the prognostic score, which is the same for every row of a category.

        Matching on an effect that leaves the row out would balance its noise, and so undo the fixed effects.
        """
        return sum((table.look_up(matrix) for table in self.prognostic_tables), np.zeros(len(matrix)))


class CategoryFit(NamedTuple):
    model: CategoryEffects
    fitted: np.ndarray  # each row's categories' effects, without the effect of treatment
    left_out: np.ndarray  # the additions to the predictions, with shape (2, rows), from the other rows
    error_root: np.ndarray  # the same shape: the error that each owes to the estimated effect of treatment
    variances: dict[int, float]  # between categories, by column
    noise: float  # the variance within them
    slopes: Decision


def fit_category_effects(
    chosen: Chosen, training: Training, residuals: np.ndarray, is_whole: bool
) -> CategoryFit:
    """Fit residual = intercept + slope * treated + the effects of the row's categories.

    The slope mends the effect of treatment, which the models before found without the categories.
    """
    treated = training.treated
    weights = training.unit_weights
    intercept = np.average(residuals, weights=weights)
    centred = residuals - intercept
    components = _variance_components(chosen, centred, weights)

    # In a sample of a table, a row that seems alone may not be.
    factors = [factor.with_singletons_by_arm(treated) if is_whole else factor for factor in chosen.fixed]
    factors += chosen.random
    arms = np.array([0, 1]) - np.average(treated, weights=weights)
    within = _regress_within(centred, arms[treated], factors, components.penalties, weights)
    fitted, leverage_odds = _fitted_and_leverage(factors, within.effects, components.penalties, weights)

    by_arm = intercept + within.slope * arms
    left_out = by_arm[:, None] + fitted - leverage_odds * within.residuals
    noise_within = float(weights @ (within.residuals**2 * (1 + leverage_odds)) / weights.sum())
    expected_arm = arms[treated] - within.treatment_residuals * (1 + leverage_odds)
    slope_error = np.sqrt(noise_within / within.information) if chosen.fixed else 0.0

    slopes = [
        _random_slopes(f, treated, within.residuals, weights, components.noise) for f in chosen.modelled
    ]
    for found in slopes:
        left_out += found.left_out
    varying = [f.column for f, found in zip(chosen.modelled, slopes, strict=True) if found.by_category.any()]
    tables, prognostic_tables = _category_tables(chosen, within, components, slopes, weights)
    return CategoryFit(
        model=CategoryEffects(by_arm, tables, prognostic_tables),
        fitted=fitted,
        left_out=left_out,
        error_root=(arms[:, None] - expected_arm) * slope_error,
        variances=dict(zip((factor.column for factor in chosen.modelled), components.between, strict=True)),
        noise=noise_within,
        slopes=among("random_slopes", [found.z for found in slopes], tuning.STRONG_FACTOR_Z, varying),
    )


class _VarianceComponents(NamedTuple):
    """The lists follow `Chosen.modelled`."""

    between: list[float]  # the variance of each factor's effects
    noise: float  # what they leave
    penalties: list[float]  # 0 for fixed effects, and noise / between for random ones


def _variance_components(chosen: Chosen, centred: np.ndarray, weights: np.ndarray) -> _VarianceComponents:
    between = [max(variance_between(factor, weights * centred, weights), 1e-12) for factor in chosen.modelled]
    noise = max(np.average(centred**2, weights=weights) - sum(between), 0.05 * centred.var(), 1e-12)
    penalties = [0.0 if k < len(chosen.fixed) else noise / variance for k, variance in enumerate(between)]
    return _VarianceComponents(between, noise, penalties)


class _WithinRegression(NamedTuple):
    slope: float
    information: float  # the slope's variance is the noise over this
    effects: list[np.ndarray]  # for each factor, by category
    residuals: np.ndarray
    treatment_residuals: np.ndarray  # what the categories leave of the treatment


def _regress_within(
    outcome: np.ndarray,
    treatment: np.ndarray,
    factors: Sequence[Factor],
    penalties: Sequence[float],
    weights: np.ndarray,
) -> _WithinRegression:
    """Regress the outcome on the treatment and the categories. Both are centred.

    By the Frisch-Waugh-Lovell theorem, slope = sum(w d y) / sum(w d t), where d is what the categories leave of t.
    """
    of_treatment, treatment_left = backfit(treatment, factors, penalties, weights)
    of_outcome, outcome_left = backfit(outcome, factors, penalties, weights)
    information = weights @ (treatment_left * treatment)
    slope = weights @ (treatment_left * outcome) / information
    effects = [on_y - slope * on_t for on_y, on_t in zip(of_outcome, of_treatment, strict=True)]
    return _WithinRegression(
        slope, information, effects, outcome_left - slope * treatment_left, treatment_left
    )


def _fitted_and_leverage(
    factors: Sequence[Factor], effects: Sequence[np.ndarray], penalties: Sequence[float], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of each row's categories' effects, and h / (1 - h) for its leverage h.

    Leaving a row out moves its category's effect by -w e / (the other rows' weight + the penalty), for its weight w
    and residual e. A row that is alone in its category gets no effect from it.
    """
    fitted = np.zeros(len(weights))
    leverage_odds = np.zeros(len(weights))
    for factor, effect, penalty in zip(factors, effects, penalties, strict=True):
        others = factor.sums_of_others(weights) + penalty
        has_others = others > 1e-9
        fitted += np.where(has_others, effect[factor.codes], 0)
        leverage_odds += np.where(has_others, weights / np.maximum(others, 1e-9), 0)
    return fitted, leverage_odds


class _Slopes(NamedTuple):
    """A random slope on treatment for each category, as additions under each arm."""

    by_category: np.ndarray  # of shape (2, categories)
    left_out: np.ndarray  # of shape (2, rows), from the other rows
    z: float


def _category_tables(
    chosen: Chosen,
    within: _WithinRegression,
    components: _VarianceComponents,
    slopes: Sequence[_Slopes],
    weights: np.ndarray,
) -> tuple[list[CategoryTable], list[CategoryTable]]:
    """Return each factor's table of effects, and its table for the prognostic score, which is always shrunk."""
    tables = []
    prognostic_tables = []
    for k, factor in enumerate(chosen.modelled):
        effect = within.effects[k][: len(factor.values)]  # without the pools of singletons
        tables.append(CategoryTable(factor.column, factor.values, effect + slopes[k].by_category))
        sizes = factor.sums(weights)
        shrunk = (
            effect * (sizes + components.penalties[k]) / (sizes + components.noise / components.between[k])
        )
        prognostic_tables.append(CategoryTable(factor.column, factor.values, shrunk))
    return tables, prognostic_tables


def _random_slopes(
    factor: Factor, treated: np.ndarray, residuals: np.ndarray, weights: np.ndarray, noise: float
) -> _Slopes:
    """Return slopes of 0 unless the categories' effects of treatment differ beyond chance."""
    arms = np.array([[0], [1]]) - factor.sums(weights * treated) / factor.sums(weights)
    centred = arms[treated, factor.codes]
    scores = weights * centred * residuals
    curvatures = weights * centred**2
    # The residuals of a category sum to 0, which makes the scores of a small one alike for no cause.
    is_large = factor.sums(curvatures)[factor.codes] >= tuning.MIN_INFORMATION_FOR_SLOPE
    scores = scores * is_large
    variance = variance_between(factor, scores, curvatures * is_large)
    z = score_test(factor, scores, scores)
    if not (z > tuning.STRONG_FACTOR_Z and variance > 0):
        return _Slopes(np.zeros_like(arms), np.zeros((2, len(treated))), z)
    slopes = factor.sums(scores) / (factor.sums(curvatures) + noise / variance)
    left_out = factor.sums_of_others(scores) / (factor.sums_of_others(curvatures) + noise / variance)
    return _Slopes(arms * slopes, arms[:, factor.codes] * left_out, z)
