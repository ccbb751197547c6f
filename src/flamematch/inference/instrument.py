"""The local average treatment effect, where the arms of an instrument were matched (Awan et al. 2019).

    LATE = R / F

R, the reduced form, is the instrument's average effect on the outcome. F, the first stage, is its average effect on
the treatment taken, which the code calls uptake. Both come from the same matches.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from flamematch.core.plan import Outcome
from flamematch.core.record import Record
from flamematch.core.terms import UPTAKE, column
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.correction.modelled import modelled
from flamematch.inference.intervals import Effect, critical_value, two_sided_p_value
from flamematch.inference.sample import MatchedSample, held, once

WEAK = 10  # an F statistic below this marks a weak instrument (Staiger and Stock 1997)
_ROUNDING = 1e-12  # a first stage no larger than this is 0
MeansOf = Callable[[MatchedSample], dict[int, ArmMeans]]


@dataclass(frozen=True)
class LocalEffect(Effect):
    """The effect on compliers, whose treatment follows the instrument. A weak one gives an unbounded interval.

    Attributes:
        uptake_difference: The first stage, which is the instrument's effect on the treatment.
        f_statistic: The square of the first stage over its variance.
    """

    uptake_difference: float
    f_statistic: float


class QuadraticVariance(NamedTuple):
    """The variance of R - b F as a function of b.

    V(b) = value + slope (b - centre) + curvature (b - centre)^2,   curvature = Var(F)
    """

    centre: float
    value: float
    slope: float
    curvature: float

    def about(self, centre: float) -> "QuadraticVariance":
        """Return the same parabola, written about another centre."""
        shift = centre - self.centre
        value = self.value + self.slope * shift + self.curvature * shift**2
        slope = self.slope + 2 * self.curvature * shift
        return QuadraticVariance(centre, max(value, 0.0), slope, self.curvature)


def anderson_rubin_interval(
    first_stage: float, variance: QuadraticVariance, critical_value: float
) -> tuple[float, float]:
    """Return the ends of the set of b with (R - b F)^2 <= t^2 V(b) (Anderson and Rubin 1949).

    `variance` must be centred at the estimate R / F. With d = b - R / F, the set is where

        (F^2 - t^2 curvature) d^2 - t^2 slope d - t^2 value <= 0

    It stays valid however weak the instrument is. If the first stage is not itself significant the set is
    unbounded, and the whole line is returned.
    """
    t_squared = critical_value**2
    quadratic = first_stage**2 - t_squared * variance.curvature
    if quadratic <= 0:
        return -math.inf, math.inf
    linear = t_squared * variance.slope
    root = math.sqrt(linear**2 + 4 * quadratic * t_squared * variance.value)
    low = variance.centre + (linear - root) / (2 * quadratic)
    high = variance.centre + (linear + root) / (2 * quadratic)
    return low, high


def local_effects(sample: MatchedSample, means_of: MeansOf, confidence: float) -> dict[int, LocalEffect]:
    """Return the local effect in each subgroup for which `means_of` gives the two arms' means.

    The interval needs V(b), the variance of the instrument's effect on outcome - b * uptake, for every b. That is a
    parabola whose curvature is the first stage's variance, so its values at two points fix it.
    """
    first_stages = means_of(_of_uptake(sample))
    if not first_stages:
        return {}
    reduced_forms = _means_of_combination(sample, means_of, 0.0)
    largest = max(first_stages, key=lambda k: first_stages[k].units)
    b, step = _points_to_evaluate(reduced_forms[largest], first_stages[largest])
    at_b = _means_of_combination(sample, means_of, b)
    at_next = _means_of_combination(sample, means_of, b + step)

    effects = {}
    for k, first_stage in first_stages.items():
        curvature = first_stage.variance()
        slope = (at_next[k].variance() - at_b[k].variance()) / step - curvature * step
        variance = QuadraticVariance(b, at_b[k].variance(), slope, curvature)
        effects[k] = _wald_effect(reduced_forms[k], first_stage, variance, at_b[k].df(), confidence)
    return effects


def _points_to_evaluate(reduced_form: ArmMeans, first_stage: ArmMeans) -> tuple[float, float]:
    """Return a b near the estimate and a step on the scale of the outcome, so that the parabola keeps its digits."""
    b = 0.0
    if abs(first_stage.difference) > _ROUNDING:
        b = reduced_form.difference / first_stage.difference
    step = math.sqrt(reduced_form.variance() / (first_stage.variance() or 1))
    if not 0 < step < math.inf:
        step = 1.0
    return b, step


def _wald_effect(
    reduced_form: ArmMeans, first_stage: ArmMeans, variance: QuadraticVariance, df: float, confidence: float
) -> LocalEffect:
    """Return R / F, with the delta method's standard error sqrt(V(R / F)) / |F| and Anderson and Rubin's interval."""
    undefined = LocalEffect(
        estimand="late",
        measure="difference",
        estimate=math.nan,
        std_error=math.nan,
        ci_low=-math.inf,
        ci_high=math.inf,
        confidence=confidence,
        units=first_stage.units,
        uptake_difference=0,
        f_statistic=0,
    )
    if not abs(first_stage.difference) > _ROUNDING:
        return undefined

    estimate = reduced_form.difference / first_stage.difference
    variance = variance.about(estimate)
    low, high = anderson_rubin_interval(first_stage.difference, variance, critical_value(df, confidence))
    return replace(
        undefined,
        estimate=estimate,
        std_error=math.sqrt(variance.value) / abs(first_stage.difference),
        ci_low=low,
        ci_high=high,
        p_value=two_sided_p_value(reduced_form.difference, math.sqrt(reduced_form.variance()), df),
        df=df,
        uptake_difference=first_stage.difference,
        f_statistic=first_stage.difference**2 / variance.curvature if variance.curvature else math.inf,
    )


def _means_of_combination(sample: MatchedSample, means_of: MeansOf, b: float) -> dict[int, ArmMeans]:
    """Return the arms' means of outcome - b * uptake. Any predictions of the two are combined in the same way."""
    uptake = _of_uptake(sample)
    terms = {name: column(f"first_{name}") - column(name) * b for name in _outcome_columns(sample)}
    record = _as_continuous(sample.record, "combination")
    ours = sample.record.correction
    theirs = uptake.record.correction
    if ours is not None and theirs is not None:  # the two models' errors are taken as independent
        correction = replace(
            ours,
            model_variances=_combined(ours.model_variances, theirs.model_variances, b),
            misspecification_variances=_combined(
                ours.misspecification_variances, theirs.misspecification_variances, b
            ),
        )
        record = replace(record, correction=correction)
    with held(uptake.revised(lambda rows: rows.assign(**terms), record)) as combined:
        return means_of(combined)


@once
def _of_uptake(sample: MatchedSample) -> MatchedSample:
    """Return the sample with uptake as its outcome. The true outcome and its predictions stay, as `first_...`."""
    assert sample.plan.uptake is not None
    kept = {f"first_{name}": column(name) for name in _outcome_columns(sample)}
    record = replace(_as_continuous(sample.record, sample.plan.uptake.name), correction=None)
    uptake = sample.revised(lambda rows: rows.assign(outcome=UPTAKE, **kept), record)
    return uptake if sample.record.correction is None else modelled(uptake)


def _outcome_columns(sample: MatchedSample) -> list[str]:
    return ["outcome"] if sample.record.correction is None else ["outcome", "predicted_0", "predicted_1"]


def _combined(outcome: Mapping[str, float], uptake: Mapping[str, float], b: float) -> dict[str, float]:
    return {name: outcome[name] + b**2 * uptake[name] for name in outcome}


def _as_continuous(record: Record, name: Hashable) -> Record:
    """Risks are held to their range and to a binomial variance, which would not add up in a combination."""
    outcome = Outcome(name, lookup=None, is_binary=False, event_label=None)
    return replace(record, plan=replace(record.plan, outcome=outcome))
