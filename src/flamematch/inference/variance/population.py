"""What is added to the variance when the effect is to be the population's, and not the sample's.

Another sample would hold other units, whose expected outcomes m_0(x) and m_1(x) differ (Imbens 2004, section 2.1). So
each mean, and their difference, gains the variance of a mean of n target units:

    V_population = s^2 / n,   where s^2 is the variance of m_0(x), of m_1(x) or of m_1(x) - m_0(x) among them.
"""

import numpy as np

from flamematch.core.terms import PREDICTED
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.sample import (
    HAS_BOTH_ARMS,
    IS_MATCHED,
    MEANS,
    OWN,
    SIZES,
    VARIANCES,
    MatchedSample,
    Sums,
    both_arms,
    in_target_arm,
    is_target,
    totals_by_subgroup,
)
from flamematch.inference.variance.components import VarianceComponent, moments, read_moments
from flamematch.inference.variance.groups import pool_by_arm


def variance_of_mean(totals: Sums, noise: np.ndarray | float) -> VarianceComponent:
    """Return s^2 / n, from a row of `moments`. s^2 leaves out `noise`, the squares' own sampling error."""
    n = totals["n"].item()
    (sums,), (sums_of_squares,) = read_moments(totals)
    squared_deviations = sums_of_squares - sums**2 / max(n, 1)
    variances = np.maximum(squared_deviations - noise, 0) / max(n * (n - 1), 1)
    return VarianceComponent.of_contrasts(variances, df=max(n - 1, 1))


def from_predictions(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, VarianceComponent]:
    """Return V_population for each subgroup, where the outcome model's predictions stand for m_0(x) and m_1(x)."""
    counts = IS_MATCHED * in_target_arm(estimand)
    terms = moments([prediction - sample.origin for prediction in PREDICTED], counts)
    totals = totals_by_subgroup(sample.matches.units, terms, by)
    return {k: variance_of_mean(row, 0.0) for k, row in totals.items()}


def from_groups(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, VarianceComponent]:
    """Return V_population for each subgroup, where each group's two means stand for m_0(x) and m_1(x).

    Their own sampling error is taken off, as in Abadie and Imbens (2006). A singleton takes its arm's mean variance.
    Groups of two alone give no such variance. Theirs already holds the spread of their effects, so nothing is added.
    """
    of_controls, of_treated = is_target(estimand).tolist()
    counts = (OWN[0] * of_controls + OWN[1] * of_treated) * HAS_BOTH_ARMS
    terms = moments(MEANS, counts)
    for arm in (0, 1):
        terms[f"noise_{arm}"] = counts * VARIANCES[arm] / SIZES[arm]
        terms[f"singletons_{arm}"] = counts * SIZES[arm].equals(1)
        terms[f"squares_{arm}"] = VARIANCES[arm] * (SIZES[arm] - 1)
        terms[f"df_{arm}"] = (SIZES[arm] - 1).where(SIZES[arm] > 1)
    with sample.cut(by) as parts:
        totals = totals_by_subgroup(parts.group_sums.join(parts.group_squares), terms, by)

    found = dict.fromkeys(totals, VarianceComponent.of_difference(0.0))
    for k, row in totals.items():
        df = both_arms(row, "df")
        if df.any():
            pooled = pool_by_arm(both_arms(row, "squares"), df)
            control, treated = (both_arms(row, "noise") + both_arms(row, "singletons") * pooled).ravel()
            found[k] = variance_of_mean(row, np.array([control, treated, control + treated]))
    return found


def widened(means: dict[int, ArmMeans], added: dict[int, VarianceComponent]) -> dict[int, ArmMeans]:
    return {k: some.widened(added[k]) for k, some in means.items()}
