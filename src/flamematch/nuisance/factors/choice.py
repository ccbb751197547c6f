"""Decides which factors get fixed effects, which get random effects, and which need none.

One that confounds gets fixed effects, since shrinking them would let the confounding back in. One that only predicts
the outcome gets random effects, which are shrunk.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from flamematch.core.decisions import Decision, above, among
from flamematch.nuisance import tuning
from flamematch.nuisance.factors.factor import (
    Factor,
    demeaned,
    gives_arm_away,
    score_products,
    score_test,
    share_within,
)
from flamematch.nuisance.training import Training


class Chosen(NamedTuple):
    """The factors that bear on the outcome."""

    fixed: list[Factor]
    random: list[Factor]
    inseparable: list[Factor]  # they confound, but treatment varies too little within them to fix them

    @property
    def modelled(self) -> list[Factor]:
        """The factors that get effects, the fixed ones first."""
        return [*self.fixed, *self.random]


def choose_factors(
    candidates: Sequence[Factor], training: Training, residuals: np.ndarray, treatment_residuals: np.ndarray
) -> tuple[Chosen, list[Decision]]:
    """Sort out the factors, given what the regressions leave of the outcome and of the treatment."""
    weights = training.weights
    chosen = Chosen([], [], [])
    confounding: dict[int, float] = {}  # these three hold each factor's statistic, by its column
    predicting: dict[int, float] = {}
    shares_within: dict[int, float] = {}
    waiting = list(candidates)
    for _ in range(2):  # a weak factor may show only once the strong ones are out of the residuals
        found = chosen.modelled
        of_outcome = weights * demeaned(residuals - np.average(residuals, weights=weights), found, weights)
        undecided: list[Factor] = []
        for factor in waiting:
            k = factor.column
            confounding[k] = _confounding(factor, of_outcome, weights * treatment_residuals)
            # Fixed effects cost much precision where few categories hold both arms, so more evidence is asked there.
            is_costly = share_within([factor], training) < tuning.AMPLE_SHARE_WITHIN
            if confounding[k] > (tuning.STRONG_FACTOR_Z if is_costly else tuning.FACTOR_Z):
                shares_within[k] = share_within([*chosen.fixed, factor], training)
                is_separable = shares_within[k] > tuning.MIN_SHARE_WITHIN
                (chosen.fixed if is_separable else chosen.inseparable).append(factor)
                continue
            predicting[k] = score_test(factor, of_outcome, of_outcome)
            (chosen.random if predicting[k] > tuning.FACTOR_Z else undecided).append(factor)
        waiting = undecided
        if not chosen.modelled:
            break

    smallest_share = sorted(shares_within.values())[:1]
    return chosen, [
        *decided("fixed_effects", confounding.values(), tuning.FACTOR_Z, chosen.fixed),
        *decided("inseparable", smallest_share, tuning.MIN_SHARE_WITHIN, chosen.inseparable),
        *decided("random_effects", predicting.values(), tuning.FACTOR_Z, chosen.random),
    ]


def decided(
    name: str, statistics: Collection[float], threshold: float, chosen: Sequence[Factor]
) -> list[Decision]:
    """Return the decision that chose these factors, or none if no factor was asked."""
    return [among(name, statistics, threshold, [factor.column for factor in chosen])] if statistics else []


def _confounding(factor: Factor, of_outcome: np.ndarray, of_treatment: np.ndarray) -> float:
    """Return a z statistic for categories whose treatment goes with their outcome, or that differ in both."""
    in_both = min(score_test(factor, of_outcome, of_outcome), score_test(factor, of_treatment, of_treatment))
    return max(abs(score_test(factor, of_treatment, of_outcome)), in_both)


def nominal_codes(numbered: Sequence[Factor], residuals: np.ndarray) -> tuple[list[Factor], list[Decision]]:
    """Return the factors of whole numbers whose residuals are correlated within values, but not across them."""
    statistics = [score_test(factor, residuals, residuals) for factor in numbered]
    nominal = []
    for factor, z in zip(numbered, statistics, strict=True):
        scores = factor.sums(residuals) / np.sqrt(np.bincount(factor.codes))
        is_a_curve = scores[1:] @ scores[:-1] >= tuning.MAX_CORRELATION_OF_NOMINAL_CODES * (scores @ scores)
        if z > tuning.NOMINAL_CODES_Z and not is_a_curve:
            nominal.append(factor)
    return nominal, decided("nominal_codes", statistics, tuning.NOMINAL_CODES_Z, nominal)


def confounding_clusters(
    name: Hashable, training: Training, residuals: np.ndarray, treatment_residuals: np.ndarray
) -> list[Decision]:
    """Decide, if it can be told, whether treatment and the outcome go together in the clusters of this column.

    The clusters' own spread is the yardstick, since their outcomes may well differ without confounding.
    """
    assert training.clusters is not None
    clusters = Factor.of(training.clusters)
    if len(clusters.values) < tuning.FEW_EFFECTIVE_CLUSTERS or gives_arm_away(clusters, training):
        return []
    weights = training.weights
    products, _ = score_products(clusters, weights * treatment_residuals, weights * residuals)
    z = abs(products.sum()) / max(products.std() * len(products) ** 0.5, 1e-300)
    return [above("confounding_clusters", z, tuning.CONFOUNDING_CLUSTER_Z, [name])]
