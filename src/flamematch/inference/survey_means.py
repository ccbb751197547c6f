"""The arms' mean outcomes over matched groups, where rows have sampling weights, clusters or strata.

    m_a = sum_i w_i y_i / sum_i w_i,   over the units of arm a

A unit's weight w_i is its sampling weight if it is in the target population, plus its share, as a partner, of the
sampling weights of the other arm's target units (`Sharing`). `variance/survey_groups.py` gives the variance.
"""

from flamematch.core.terms import IS_OWN, TREATED, UNIT, column
from flamematch.inference.arm_means import ArmMeans, kish_size
from flamematch.inference.sample import (
    HAS_BOTH_ARMS,
    MatchedSample,
    Sums,
    held,
    in_target_arm,
    is_target,
    per_subgroup_and_arm,
    subgroup_keys,
    sums_by_arm,
)
from flamematch.inference.variance.survey_groups import grouped_survey_variances


def survey_means(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, ArmMeans]:
    """Return the means for each category of covariate `by`, or for the whole sample under 0.

    `by` cuts each group in parts, and the parts that lack an arm are passed over.
    """
    with sample.cut(by) as parts:
        sums = {k: arms for k, arms in _weighted_sums(parts, estimand).items() if arms["n_target"].any()}
        if not sums:
            return {}
        means = {k: arms["weighted_outcome"] / arms["weight"] for k, arms in sums.items()}
        centres = per_subgroup_and_arm(by, means)
        of_totals = grouped_survey_variances(sample, parts, is_target(estimand).tolist(), centres)

    answers = {}
    for k, arms in sums.items():
        total_weight = arms["weight"].mean()  # it is the same in both arms
        answers[k] = ArmMeans(
            treated=float(means[k][1] + sample.origin),
            control=float(means[k][0] + sample.origin),
            units=round(arms["n_target"].sum()),
            components=(of_totals[k].scaled(1 / total_weight**2),),
            n_effective=kish_size(arms["weight"], arms["squared_weight"]),
        )
    return answers


def _weighted_sums(parts: MatchedSample, estimand: str) -> dict[int, Sums]:
    """Return, by subgroup and arm, the target units and the sums of w, w y and w^2."""
    members, share = parts.even_shares()
    is_compared = IS_OWN * HAS_BOTH_ARMS * (TREATED > -1)
    weight = parts.weight(estimand, is_compared, share)
    is_counted = is_compared * in_target_arm(estimand)
    of_unit = {"n_target": is_counted, "weight": weight, "weighted_outcome": weight * parts.outcome}

    # A unit may serve in several groups, so its weight is added up before it is squared.
    terms = {name: column(name) for name in of_unit} | {"squared_weight": column("weight") ** 2}
    with held(members.sum_by([UNIT, TREATED, *subgroup_keys(parts.by)], **of_unit)) as units:
        return sums_by_arm(units, terms, parts.by)
