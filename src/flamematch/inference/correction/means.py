"""The arms' matched mean outcomes, corrected by the outcome model.

The symbols are those of docs/method.md. For arm a, over the target units T and the arm's matched units,

    m_a = mean over T of mu_a(x) + sum(v r) / sum(v),

where mu_a is the cross-fitted prediction, r = y - mu_a(x) the residual, and v the unit's weight in the correction.
This is the bias-corrected matching estimator (Abadie and Imbens 2011). The engines form the sums, and the formulas of
the variance are in `variance/correction.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flamematch.core.options import ESTIMANDS
from flamematch.core.record import Correction, Record
from flamematch.core.terms import OUTCOME, PREDICTED, Term, as_term
from flamematch.inference.arm_means import ArmMeans, kish_size
from flamematch.inference.sample import (
    IN_ARM,
    IS_MATCHED,
    MatchedSample,
    Sums,
    in_target_arm,
    is_target,
    of_own_arm,
    once,
    per_subgroup,
    per_subgroup_and_arm,
    sums_by_arm,
    sums_by_estimand,
)
from flamematch.inference.variance import correction as variance
from flamematch.inference.variance.components import VarianceComponent
from flamematch.inference.variance.population import from_predictions, widened
from flamematch.inference.variance.survey import survey_variances
from flamematch.nuisance.tuning import FEW_EFFECTIVE_CLUSTERS

RESIDUAL = OUTCOME - of_own_arm(PREDICTED)


@dataclass(frozen=True)
class ArmSums:
    """Sums over the matched units of one subgroup. Each has an entry for the controls and one for the treated."""

    n_matched: np.ndarray
    sampling_weights: np.ndarray  # or the number of units again, if there are none
    predicted_0: np.ndarray  # of mu_0, times the sampling weight
    predicted_1: np.ndarray
    squared_residuals: np.ndarray  # of r^2
    weights: np.ndarray  # of v
    squared_weights: np.ndarray  # of v^2
    fourth_power_weights: np.ndarray  # of v^4
    weighted_outcomes: np.ndarray  # of v y
    weighted_residuals: np.ndarray  # of v r
    squared_weighted_residuals: np.ndarray  # of (v r)^2
    binomial_variances: np.ndarray  # of v^2 mu (1 - mu), for an outcome of 0 and 1

    def weighted_mean(self, sums: np.ndarray) -> np.ndarray:
        """Return `sums` over each arm's weight, or NaN for an arm that has none."""
        return sums / np.where(self.weights > 0, self.weights, np.nan)

    def predicted_means(self, estimand: str) -> np.ndarray:
        """Return the mean of mu_0 and that of mu_1 over the target units."""
        targets = is_target(estimand)
        return np.array([self.predicted_0, self.predicted_1]) @ targets / (targets @ self.sampling_weights)

    @property
    def mean_residuals(self) -> np.ndarray:
        """Each arm's correction. It is 0 where a subgroup holds no partner, so the model answers alone."""
        return np.nan_to_num(self.weighted_mean(self.weighted_residuals))


def correction_of(record: Record) -> Correction:
    assert record.correction is not None
    return record.correction


def corrected_means(
    sample: MatchedSample, estimand: str, population: bool, by: int | None, *, adjust: bool = True
) -> dict[int, ArmMeans]:
    """Return the means of each subgroup that holds a target unit, for a sample that is `modelled`.

    Without `adjust` they are the plain weighted means, whose variance takes in the correction that they go without.
    """
    correction = correction_of(sample.record)
    kappa = correction.matching_share if adjust else 1.0
    all_sums = {}
    for k, fields in _arm_sums(sample, by, kappa)[estimand].items():
        if is_target(estimand) @ fields["n_matched"]:
            all_sums[k] = ArmSums(**fields)
    # These allowances were found when the model was fitted. A subgroup takes the whole's.
    of_model = correction.model_variances[estimand] + correction.misspecification_variances[estimand]
    of_design = {}
    if sample.plan.design:
        of_design = _survey_variances(sample, all_sums, estimand, by)

    found = {}
    for k, sums in all_sums.items():
        plain = sums.weighted_mean(sums.weighted_outcomes) + sample.origin
        corrected = sums.predicted_means(estimand) + sums.mean_residuals + sample.origin
        if sample.plan.outcome.is_binary:  # an arm whose outcomes are all alike needs no correction
            corrected = np.where(np.isin(plain, (0, 1)), plain, corrected.clip(0, 1))
        components = _sampling_components(sample.record, sums, of_design.get(k))
        components.append(VarianceComponent.of_difference(of_model + correction.missing_bias**2))
        if not adjust:
            components.append(variance.imbalance_component(plain, corrected))
        control, treated = corrected if adjust else plain
        found[k] = ArmMeans(
            treated=float(treated),
            control=float(control),
            units=round(is_target(estimand) @ sums.n_matched),
            components=tuple(components),
            n_effective=kish_size(sums.weights, sums.squared_weights),
        )
    # Under weights, clusters or sampling strata the variance is always the population's.
    if population and not sample.plan.design:
        return widened(found, from_predictions(sample, estimand, by))
    return found


def correction_weight(sample: MatchedSample, estimand: str, kappa: float) -> Term:
    """Return v = kappa w + (1 - kappa) mean(w): the matching weight w, drawn towards its arm's mean.

    kappa is below 1 only without sampling weights.
    """
    weight = sample.weight(estimand)
    if kappa == 1:
        return weight
    return weight * kappa + IS_MATCHED * of_own_arm(_mean_weights(sample)[estimand]) * (1 - kappa)


@once
def _mean_weights(sample: MatchedSample) -> dict[str, list[float]]:
    """Return, for each estimand, the mean weight of each arm's matched units."""
    terms = {estimand: sample.weight(estimand) for estimand in ESTIMANDS}
    sums = sums_by_arm(sample.weighted_units, terms | {"n": IS_MATCHED})[0]
    return {estimand: (sums[estimand] / sums["n"].clip(min=1)).tolist() for estimand in ESTIMANDS}


@once
def _arm_sums(sample: MatchedSample, by: int | None, kappa: float) -> dict[str, dict[int, Sums]]:
    """Return the fields of `ArmSums` for each estimand and each subgroup."""
    sampling_weight = sample.weighted(IS_MATCHED)
    shared = {
        "n_matched": IS_MATCHED,
        "sampling_weights": sampling_weight,
        "predicted_0": sampling_weight * (PREDICTED[0] - sample.origin),
        "predicted_1": sampling_weight * (PREDICTED[1] - sample.origin),
        "squared_residuals": IS_MATCHED * RESIDUAL**2,
    }
    risk = of_own_arm(PREDICTED) if sample.plan.outcome.is_binary else as_term(0)

    def terms_of(estimand: str) -> dict[str, Term]:
        weight = correction_weight(sample, estimand, kappa)
        return {
            "weights": weight,
            "squared_weights": weight**2,
            "fourth_power_weights": weight**4,
            "weighted_outcomes": weight * sample.outcome,
            "weighted_residuals": weight * RESIDUAL,
            "squared_weighted_residuals": (weight * RESIDUAL) ** 2,
            "binomial_variances": weight**2 * risk * (1 - risk),
        }

    return sums_by_estimand(sample.weighted_units, shared, terms_of, by)


def _sampling_components(
    record: Record, sums: ArmSums, of_design: VarianceComponent | None
) -> list[VarianceComponent]:
    """Return the variance that the outcomes' noise brings: by arm, or as the survey's design has it."""
    df_correction = correction_of(record).df_correction
    if record.plan.outcome.is_binary:
        expected = sums.binomial_variances
    else:
        expected = sums.squared_weights * sums.squared_residuals / np.maximum(sums.n_matched, 1)
    df = variance.weights_df(sums.squared_weights, sums.fourth_power_weights)
    variances = variance.residual_variance(
        sums.weights, sums.squared_weighted_residuals, expected, df_correction, df
    )
    by_arm = VarianceComponent.of_arms(variances, df.clip(min=1))
    if of_design is None:
        return by_arm

    # Errors can truly cancel within clusters, and the floor would then be too high. But where a few clusters carry
    # the weight, a small variance is more likely luck.
    has_few_clusters = of_design.df < FEW_EFFECTIVE_CLUSTERS
    contrasts = df_correction * of_design.contrasts
    if "cluster" not in record.plan.design or has_few_clusters:
        contrasts = np.maximum(contrasts, by_arm[0].contrasts + by_arm[1].contrasts)
    return [VarianceComponent.of_contrasts(contrasts, of_design.df)]


def _survey_variances(
    sample: MatchedSample, all_sums: dict[int, ArmSums], estimand: str, by: int | None
) -> dict[int, VarianceComponent]:
    """Return each subgroup's variance under weights, clusters or sampling strata.

    The effect is then the population's, so the target units vary too. A unit's influence on m_a is

        its share of the arm's weight * (r - mean r) + its share of the target * (mu_a - mean mu_a).
    """

    def of_subgroup(figure: Callable[[ArmSums], np.ndarray]) -> list[Term]:
        return per_subgroup_and_arm(by, {k: figure(sums) for k, sums in all_sums.items()})

    totals = of_subgroup(lambda sums: sums.weights)
    mean_residuals = of_subgroup(lambda sums: sums.mean_residuals)
    mean_predictions = of_subgroup(lambda sums: sums.predicted_means(estimand))
    of_targets = {k: is_target(estimand) @ sums.sampling_weights for k, sums in all_sums.items()}
    target_share = sample.weighted(IS_MATCHED) * in_target_arm(estimand) / per_subgroup(by, of_targets)
    shares = [IN_ARM[arm] * sample.weight(estimand) / totals[arm] for arm in (0, 1)]
    influences = []
    for arm in (0, 1):
        of_residual = shares[arm] * (RESIDUAL - mean_residuals[arm])
        of_prediction = target_share * (PREDICTED[arm] - sample.origin - mean_predictions[arm])
        influences.append(of_residual + of_prediction)
    return survey_variances(sample, sample.weighted_units, influences, shares, by)
