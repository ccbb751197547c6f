"""Random intercepts in the log odds of treatment, for the categories of the factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from flamematch.core.decisions import Decision
from flamematch.nuisance import tuning
from flamematch.nuisance.factors.choice import decided
from flamematch.nuisance.factors.factor import CategoryTable, Factor, score_test, variance_between
from flamematch.nuisance.training import Training


class TreatmentIntercepts(NamedTuple):
    tables: list[CategoryTable]
    left_out: np.ndarray  # each row's addition to the log odds, from the other rows
    for_strata: np.ndarray  # the same, but as fitted in large categories, to keep their equal rows together
    decisions: list[Decision]


def fit_treatment_intercepts(
    factors: Sequence[Factor], training: Training, log_odds: np.ndarray
) -> TreatmentIntercepts:
    """Add a random intercept to the log odds for each category of the factors that predict treatment.

    The fit is by penalised quasi-likelihood (Breslow and Clayton 1993), with variances by the method of moments.
    """
    weights = training.unit_weights
    treated = training.treated

    def derivatives(added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        propensity = expit(log_odds + added)
        return weights * (treated - propensity), weights * propensity * (1 - propensity)

    added = np.zeros(len(treated))
    scores, curvatures = derivatives(added)
    statistics = [score_test(factor, scores, scores) for factor in factors]
    factors = [factor for factor, z in zip(factors, statistics, strict=True) if z > tuning.FACTOR_Z]
    decisions = decided("propensity_intercepts", statistics, tuning.FACTOR_Z, factors)
    penalties = [1 / max(variance_between(factor, scores, curvatures), 1e-12) for factor in factors]
    effects = [np.zeros(len(factor.values)) for factor in factors]
    for _ in range(tuning.INTERCEPT_ROUNDS):
        for factor, effect, penalty in zip(factors, effects, penalties, strict=True):
            step = np.clip(
                (factor.sums(scores) - penalty * effect) / (factor.sums(curvatures) + penalty), -1, 1
            )
            effect += step
            added += step[factor.codes]
            scores, curvatures = derivatives(added)

    left_out = added.copy()
    for_strata = added.copy()
    for factor, penalty in zip(factors, penalties, strict=True):
        own_part = scores / (factor.sums_of_others(curvatures) + penalty)
        left_out -= own_part
        for_strata -= own_part * (np.bincount(factor.codes)[factor.codes] < tuning.LARGE_CATEGORY)
    tables = [CategoryTable(f.column, f.values, effect) for f, effect in zip(factors, effects, strict=True)]
    return TreatmentIntercepts(tables, left_out, for_strata, decisions)
