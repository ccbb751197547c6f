"""Average effects with standard errors and intervals."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

from flamematch.analysis.adjustment import adjustment
from flamematch.analysis.arm_means import ArmMeans, Parts, from_reuse_sums, from_size_classes
from flamematch.engines.protocol import Breakdown, Matches
from flamematch.errors import InputError
from flamematch.options import ESTIMANDS, check_choice, is_number
from flamematch.record import Record

MEASURES = ("difference", "risk_ratio", "odds_ratio")


@dataclass(frozen=True)
class Effect:
    """An average effect on the matched units. Its interval leaves out any bias from dropped covariates.

    For a ratio, the interval is found on the log scale, and `std_error` is that of the ratio's logarithm.
    Where too few units are matched to estimate a variance, `std_error` and the interval are NaN.
    """

    estimand: str
    measure: str
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    units: int  # the matched units that it describes: all, the treated, or the controls

    def __str__(self) -> str:
        name = self.estimand.upper() + (
            "" if self.measure == "difference" else f" {self.measure.replace('_', ' ')}"
        )
        if math.isnan(self.std_error):
            return f"{name} {self.estimate:.4g} (too few units for an interval)"
        interval = f"{100 * self.confidence:g}% interval {self.ci_low:.4g} to {self.ci_high:.4g}"
        return f"{name} {self.estimate:.4g} ({interval})"


@dataclass(frozen=True)
class Question:
    estimand: str
    measure: str
    adjust: bool
    confidence: float

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        if not (is_number(self.confidence) and 0 < self.confidence < 1):
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {self.confidence!r}.")
        if self.adjust and self.measure != "difference":
            raise InputError(f"adjust works on differences only, not on the {self.measure}.")


def checked_estimand(estimand: str) -> str:
    estimand = estimand.lower() if isinstance(estimand, str) else estimand
    check_choice("estimand", estimand, ESTIMANDS)
    return estimand


def arm_means(record: Record, matches: Matches, question: Question, by: int | None) -> dict[int, ArmMeans]:
    """For each subgroup in which some group has both arms."""
    if record.n_groups == 0:
        raise InputError(f"There is no effect to estimate. {record.stop_reason}")
    if question.measure != "difference" and not record.plan.outcome.is_binary:
        raise InputError(
            f"The {question.measure} needs an outcome of 0 and 1, which {record.plan.outcome.name!r} is not."
        )
    offsets, model_variance = (
        adjustment(record, matches, question.estimand) if question.adjust else (None, 0.0)
    )
    breakdown = Breakdown(by, offsets)
    classes = matches.size_classes(breakdown)
    subgroups = [(0, classes)] if by is None else classes.groupby("subgroup")
    means = {int(code): from_size_classes(rows, question.estimand) for code, rows in subgroups}
    if record.replace:
        for code, sums in matches.reuse_sums(breakdown).groupby("subgroup"):
            if sums["own"].sum() == 0:
                means.pop(code, None)
            elif not (sums["lone"].all() and sums["k"].equals(sums["own"])):  # plain pairs reuse nobody
                means[code] = from_reuse_sums(sums, question.estimand)
    return {
        code: replace(found, model_variance=model_variance) for code, found in means.items() if found.units
    }


def to_effect(means: ArmMeans, question: Question) -> Effect:
    """A ratio is NaN where an arm's risk makes it undefined."""
    p1, p0 = means.treated, means.control
    low, high = min(p1, p0) < 1e-12, max(p1, p0) > 1 - 1e-12
    if question.measure == "difference":
        centre, slopes = p1 - p0, (1.0, 1.0)
    elif low or (high and question.measure == "odds_ratio"):
        centre, slopes = math.nan, (math.nan, math.nan)
    elif question.measure == "risk_ratio":
        centre, slopes = math.log(p1 / p0), (1 / p1, 1 / p0)
    else:
        centre, slopes = math.log(p1 * (1 - p0) / (p0 * (1 - p1))), (1 / (p1 * (1 - p1)), 1 / (p0 * (1 - p0)))
    parts = [*means.variance(*slopes), (means.model_variance, math.inf)]
    std_error = math.sqrt(sum(part for part, _ in parts))
    margin = std_error * _critical_value(parts, question.confidence)
    ends = [centre, centre - margin, centre + margin]
    estimate, ci_low, ci_high = (
        ends if question.measure == "difference" else (math.exp(min(end, 700)) for end in ends)
    )
    return Effect(
        question.estimand,
        question.measure,
        estimate,
        std_error,
        ci_low,
        ci_high,
        question.confidence,
        means.units,
    )


def _critical_value(parts: Parts, confidence: float) -> float:
    """From Student's t, with Satterthwaite's degrees of freedom."""
    total = sum(part for part, _ in parts)
    inverse_df = sum((part / total) ** 2 / df for part, df in parts) if total > 0 else 0.0
    if inverse_df == 0:
        return NormalDist().inv_cdf((1 + confidence) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(1 / inverse_df, (1 + confidence) / 2))
