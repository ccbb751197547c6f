"""A floor on the variance of an outcome that is 0 for nearly everyone, such as revenue.

An arm with few outcomes that are not 0 may have none by luck, and its own variance is then far too small. With no
effect it would vary as the other arm does. So for such an arm, of effective size n, we add

    V = max(the other arm's mean of y^2 - its own, 0) / n,

much as a score test takes the variance under the null hypothesis. Outcomes of 0 and 1 get exact intervals instead.
"""

import math

from flamematch.core.terms import OUTCOME
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.few_events import FEW_EVENTS
from flamematch.inference.sample import MatchedSample, sums_by_arm
from flamematch.inference.variance.components import VarianceComponent

_MIN_SHARE_OF_ZEROS = 0.5


def with_rare_outcomes(
    sample: MatchedSample, means: dict[int, ArmMeans], estimand: str, by: int | None
) -> dict[int, ArmMeans]:
    """Return the means, with that component for each arm of each subgroup that needs it."""
    plan = sample.plan
    if plan.outcome.is_binary or plan.uptake is not None or sample.share_of_zeros <= _MIN_SHARE_OF_ZEROS:
        return means
    weight = sample.weight(estimand)
    terms = {"weight": weight, "zeros": weight * OUTCOME.equals(0), "squares": weight * OUTCOME**2}
    widened = dict(means)
    for k, sums in sums_by_arm(sample.weighted_units, terms, by).items():
        if k not in means or not sums["weight"].all():
            continue
        event_shares = 1 - sums["zeros"] / sums["weight"]
        squares = (sums["squares"] / sums["weight"]).tolist()
        for arm, size in enumerate(means[k].n_effective):
            if size > 1 and size * event_shares[arm] < FEW_EVENTS:
                variance = max(squares[1 - arm] - squares[arm], 0) / size
                widened[k] = widened[k].widened(VarianceComponent.of_arm(arm, variance, math.inf))
    return widened
