"""The arms' mean outcomes over matched groups, where rows have no sampling weights, clusters or strata.

    m_a = sum_g w_g (arm a's mean outcome in group g),   w_g = the group's share of the target population

The engine forms the sums here, and the estimators in `variance/groups.py` turn them into variances.
"""

from flamematch.core.options import ESTIMANDS
from flamematch.core.terms import Term
from flamematch.inference.arm_means import ArmMeans, kish_size
from flamematch.inference.sample import (
    HAS_BOTH_ARMS,
    IS_COMPARED,
    IS_MATCHED,
    MEANS,
    PARTNER_WEIGHT,
    SIZES,
    VARIANCES,
    MatchedSample,
    Sums,
    both_arms,
    is_target,
    of_own_arm,
    once,
    sums_by_estimand,
    totals_by_subgroup,
)
from flamematch.inference.variance.components import moments, read_moments
from flamematch.inference.variance.groups import SizeClasses, abadie_imbens_variance, disjoint_groups_variance


def group_means(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, ArmMeans]:
    """Return the means for each category of covariate `by`, or for the whole sample under 0.

    `by` cuts each group in parts, and the parts that lack an arm are passed over.
    """
    return _of_every_estimand(sample, by)[estimand]


@once
def _of_every_estimand(sample: MatchedSample, by: int | None) -> dict[str, dict[int, ArmMeans]]:
    """One pass over the rows serves all three estimands."""
    with sample.cut(by) as parts:
        classes = _size_classes(parts)
        of_units = _unit_sums(parts) if sample.record.replace else {}
    answers = {}
    for estimand in ESTIMANDS:
        means = {k: _without_reuse(found, estimand, sample.origin) for k, found in classes.items()}
        for k, sums in of_units.get(estimand, {}).items():
            # Pairs may reuse nobody, although replacement was allowed.
            if sums["not_singletons"].any() or (sums["partner_weight"] != sums["units"]).any():
                means[k] = _with_reuse(sums, estimand, sample.origin)
        answers[estimand] = {k: found for k, found in means.items() if found.units}
    return answers


def _size_classes(parts: MatchedSample) -> dict[int, SizeClasses]:
    """Return each subgroup's sums over the groups that hold both arms."""
    terms = moments(MEANS)
    for arm in (0, 1):
        terms[f"variance_{arm}"] = VARIANCES[arm]
        terms[f"squared_variance_{arm}"] = VARIANCES[arm] ** 2
    groups = parts.group_sums.join(parts.group_squares)
    by_size = totals_by_subgroup(groups, terms, parts.by, n_0=SIZES[0], n_1=SIZES[1])
    found = {}
    for k, totals in by_size.items():
        sums, sums_of_squares = read_moments(totals)
        classes = SizeClasses(
            counts=totals["n"],
            sizes=both_arms(totals, "n"),
            sums=sums.T,
            sums_of_squares=sums_of_squares.T,
            sum_variances=both_arms(totals, "variance"),
            sum_squared_variances=both_arms(totals, "squared_variance"),
        )
        has_both_arms = classes.sizes.min(axis=0) > 0
        if has_both_arms.any():
            found[k] = classes.only(has_both_arms)
    return found


def _without_reuse(classes: SizeClasses, estimand: str, origin: float) -> ArmMeans:
    """Return the means where no two groups share a unit, so that the groups' errors are independent."""
    targets_per_group = is_target(estimand) @ classes.sizes
    n_target = classes.counts @ targets_per_group
    weights = targets_per_group / n_target
    control_sums, _, difference_sums = classes.sums
    sum_squared_weights = (1 / classes.sizes) @ (classes.counts * weights**2)
    return ArmMeans(
        treated=float(weights @ (control_sums + difference_sums)) + origin,
        control=float(weights @ control_sums) + origin,
        units=round(n_target),
        components=tuple(disjoint_groups_variance(classes, weights)),
        n_effective=kish_size(1, sum_squared_weights),
    )


def _unit_sums(parts: MatchedSample) -> dict[str, dict[int, Sums]]:
    """Return, for each estimand and subgroup, the sums over each arm's units that have weight."""
    is_singleton = of_own_arm(SIZES) < 2
    not_singletons = ((IS_MATCHED + PARTNER_WEIGHT) > 0) * (1 - is_singleton)
    variance = of_own_arm(VARIANCES)  # a singleton's is missing, and so passed over
    shared = {"units": IS_COMPARED, "partner_weight": PARTNER_WEIGHT, "not_singletons": not_singletons}
    shared["with_variance"] = not_singletons * HAS_BOTH_ARMS
    shared["variance"] = shared["with_variance"] * variance

    def terms_of(estimand: str) -> dict[str, Term]:
        weight = parts.weight(estimand, IS_COMPARED)
        squared_weight = weight**2
        return {
            "weighted_outcome": weight * parts.outcome,
            "squared_weight": squared_weight,
            "singleton_squared_weight": squared_weight * is_singleton,
            "weighted_variance": squared_weight * variance,
        }

    units = parts.weighted_units.join(parts.group_sums).join(parts.group_squares)
    return sums_by_estimand(units, shared, terms_of, parts.by)


def _with_reuse(sums: Sums, estimand: str, origin: float) -> ArmMeans:
    """Return the means where groups share units."""
    n_target = is_target(estimand) @ sums["units"]
    divisor = max(n_target, 1)  # a subgroup with no target population is dropped afterwards
    control, treated = (sums["weighted_outcome"] / divisor + origin).tolist()
    components = tuple(abadie_imbens_variance(sums, divisor))
    n_effective = kish_size(n_target, sums["squared_weight"])
    return ArmMeans(treated, control, round(n_target), components, n_effective)
