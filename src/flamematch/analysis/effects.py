"""Average effects, overall and by subgroup, with standard errors and intervals."""

import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from flamematch.analysis.arm_means import ArmMeans, Parts, arm_means
from flamematch.analysis.balance import category_totals
from flamematch.analysis.corrected import corrected_means
from flamematch.analysis.few_events import few_events_interval, has_few_events
from flamematch.analysis.sample import MatchedSample, is_target, once
from flamematch.core.record import Record
from flamematch.encoding.columns import Header
from flamematch.errors import InputError, show
from flamematch.models.ridge import prediction_variances
from flamematch.options import ESTIMANDS, MEASURES, as_names, check_choice, is_number

EFFECT_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "units")


@dataclass(frozen=True)
class Effect:
    """An average effect on the matched units. Its interval leaves out any bias from dropped covariates.

    For a ratio, the interval is found on the log scale, and `std_error` is that of the ratio's logarithm.
    With few events the interval is widened to an exact one, and a ratio of 0 has no `std_error`.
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
        if math.isnan(self.ci_low):
            return f"{name} {self.estimate:.4g} (too few units for an interval)"
        interval = f"{100 * self.confidence:g}% interval {self.ci_low:.4g} to {self.ci_high:.4g}"
        return f"{name} {self.estimate:.4g} ({interval})"


@dataclass(frozen=True)
class Question:
    """What an effect, a summary or a report is asked to show."""

    estimand: str = "ate"
    measure: str = "difference"
    adjust: bool = False
    confidence: float = 0.95
    by: Any = ()  # the covariates whose subgroups a summary lists

    def __post_init__(self) -> None:
        if isinstance(self.estimand, str):
            object.__setattr__(self, "estimand", self.estimand.lower())
        check_choice("estimand", self.estimand, ESTIMANDS)
        object.__setattr__(self, "by", as_names(self.by))
        check_choice("measure", self.measure, MEASURES)
        if not (is_number(self.confidence) and 0 < self.confidence < 1):
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {self.confidence!r}.")

    @classmethod
    def of(
        cls, estimates: bool, estimand: str | None = None, adjust: bool | None = None, **asked: Any
    ) -> Self:
        """What is not said follows the entry point: the plain ATE for `match`, the corrected ATT for `estimate`."""
        leading = "att" if estimates else "ate"
        question = cls(
            leading if estimand is None else estimand, adjust=estimates if adjust is None else adjust, **asked
        )
        if question.adjust and question.measure != "difference" and not estimates:
            raise InputError(f"adjust works on differences only, not on the {question.measure}.")
        return question


def overall_effect(sample: MatchedSample, question: Question) -> tuple[Effect, str | None]:
    """The effect and, for a ratio that is undefined, the reason."""
    means = compared_means(sample, question, None)[0]
    effect = to_effect(means, question, sample.record.plan.outcome.is_binary)
    if not math.isnan(effect.estimate):
        return effect, None
    return effect, (
        f"The {question.measure} is undefined: the risk is {means.treated:.3g} among the matched treated and "
        f"{means.control:.3g} among their controls. Use the difference."
    )


def subgroup_position(record: Record, name: Hashable) -> int:
    names = [covariate.name for covariate in record.plan.covariates]
    return names.index(Header(names, "list of covariates").find(name, "subgroup column"))


def subgroup_effects(sample: MatchedSample, j: int, question: Question) -> pd.DataFrame:
    covariate = sample.record.plan.covariates[j]
    means = compared_means(sample, question, j)
    is_binary = sample.record.plan.outcome.is_binary
    effects = {code: asdict(to_effect(found, question, is_binary)) for code, found in means.items()}
    rows = [effects.get(code, {"units": 0}) for code in range(covariate.size)]
    index = pd.Index(covariate.labels, name=covariate.name, tupleize_cols=False)
    return pd.DataFrame(rows, index, list(EFFECT_COLUMNS))


def lost_to_subgroups(sample: MatchedSample, j: int, question: Question) -> list[str]:
    """One sentence, if cutting the groups by this covariate leaves units with nobody to compare."""
    whole, kept = (sum(m.units for m in compared_means(sample, question, by).values()) for by in (None, j))
    return [
        f"The effects by {show([sample.record.plan.covariates[j].name])} leave out {whole - kept:,} of the {whole:,} "
        "matched units, whose groups were formed without it and hold no counterpart in the same category. "
        "Name it in `exact`, or use `estimate`, to keep them all."
    ] * (kept < whole)


def compared_means(sample: MatchedSample, question: Question, by: int | None) -> dict[int, ArmMeans]:
    """For each subgroup in which some group has both arms."""
    record = sample.record
    if record.n_groups == 0:
        raise InputError(f"There is no effect to estimate. {record.stop_reason}")
    if question.measure != "difference" and not record.plan.outcome.is_binary:
        raise InputError(
            f"The {question.measure} needs an outcome of 0 and 1, which {record.plan.outcome.name!r} is not."
        )
    if record.scoring is not None:
        return corrected_means(sample, question.estimand, by, question.adjust)
    if question.adjust:
        return _adjusted_means(sample, by, question.estimand)
    return _plain_means(sample, by)[question.estimand]


_plain_means = once(arm_means)


@once
def _adjusted_means(sample: MatchedSample, by: int | None, estimand: str) -> dict[int, ArmMeans]:
    """Less the holdout ridge's prediction of the outcome that is not observed: for the treated, the control arm's."""
    record = sample.record
    if record.fit is None:
        raise InputError("adjust needs a model fitted on a holdout, and this run had no holdout.")
    targets = is_target(estimand) * (record.matched_control, record.matched_treated)
    shares = targets[::-1] / targets.sum()  # of each arm's model
    offsets = [shares @ np.array(by_arm) for by_arm in zip(*record.fit.effects, strict=True)]
    imbalance = [
        (totals[:, 1] - totals[:, 0]) / targets.sum() for totals in category_totals(sample)[estimand]
    ]
    variance = float(shares**2 @ prediction_variances(record.fit.uncertainty, imbalance))
    return {
        k: replace(m, model_variance=variance) for k, m in arm_means(sample, by, offsets)[estimand].items()
    }


def contrast(p0: float, p1: float, measure: str) -> float:
    """Of the controls' and the treated's means. A ratio is NaN where a risk makes it undefined."""
    if measure == "difference":
        return p1 - p0
    if p0 < 1e-12 or (max(p1, p0) > 1 - 1e-12 and measure == "odds_ratio"):
        return math.nan
    ratio = p1 / p0 if p1 >= 1e-12 else 0.0
    return ratio if measure == "risk_ratio" else ratio * (1 - p0) / (1 - p1)


def to_effect(means: ArmMeans, question: Question, is_binary: bool) -> Effect:
    p1, p0, is_ratio = means.treated, means.control, question.measure != "difference"
    estimate = contrast(p0, p1, question.measure)
    if not is_ratio:
        centre, slopes = estimate, [1.0, 1.0]
    elif estimate > 0:  # on the log scale
        centre = math.log(estimate)
        slopes = [1 / (p if question.measure == "risk_ratio" else p * (1 - p)) for p in (p1, p0)]
    else:
        centre, slopes = math.nan, [math.nan, math.nan]
    parts = [*means.variance(*slopes), (means.model_variance * slopes[0] * slopes[1], math.inf)]
    std_error = math.sqrt(sum(part for part, _ in parts))
    margin = std_error * _critical_value(parts, question.confidence)
    ends = [centre - margin, centre + margin]
    ci_low, ci_high = (math.exp(min(end, 700)) for end in ends) if is_ratio else ends
    if (
        is_binary
        and not math.isnan(estimate)
        and min(means.sizes) > 1
        and has_few_events((p0, p1), means.sizes)
    ):
        risks = [min(max(risk, 0.0), 1.0) for risk in (p0, p1)]
        low, high = few_events_interval(risks, means.sizes, question.measure, question.confidence)
        ci_low, ci_high = float(np.fmin(ci_low, low)), float(np.fmax(ci_high, high))
    figures = estimate, std_error, ci_low, ci_high
    return Effect(question.estimand, question.measure, *figures, question.confidence, means.units)


def _critical_value(parts: Parts, confidence: float) -> float:
    """From Student's t, with Satterthwaite's degrees of freedom."""
    total = sum(part for part, _ in parts)
    inverse_df = sum((part / total) ** 2 / df for part, df in parts) if total > 0 else 0.0
    if inverse_df == 0:
        return NormalDist().inv_cdf((1 + confidence) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(1 / inverse_df, (1 + confidence) / 2))
