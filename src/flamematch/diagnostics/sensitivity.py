"""How strong a confounder that was not measured would have to be, to explain an effect away."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flamematch.core.chunks import joined
from flamematch.core.record import Record
from flamematch.core.terms import GROUP, IS_OWN, OUTCOME, TREATED
from flamematch.diagnostics.flow import outcome_spread
from flamematch.errors import InputError
from flamematch.inference.effects import overall_effect, shown_in_full
from flamematch.inference.intervals import Effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample, held, once, total
from flamematch.inference.shown import numbers_for

# A difference of d standard deviations counts as a risk ratio of exp(0.91 d) (VanderWeele and Ding 2017).
_LOG_RATIO_PER_SD = 0.91


@dataclass(frozen=True)
class Sensitivity:
    """Three measures of how strong a hidden confounder would have to be. Larger values mean a less sensitive effect.

    Attributes:
        e_value: The risk ratio that it would need with both treatment and outcome (VanderWeele and Ding 2017).
        e_value_interval: The same, for the interval to include no effect. It is 1 if the interval already does.
        robustness_value: The share that it would have to explain of what is left of the variance of both
            (Cinelli and Hazlett 2020).
        gamma: The factor by which it could raise the odds of treatment within groups, with the effect still
            significant in a one-sided test (Rosenbaum 2002). It is None where groups overlap, and with weights or
            clusters.
    """

    e_value: float
    e_value_interval: float
    robustness_value: float
    gamma: float | None


@once
def sensitivity(sample: MatchedSample, question: Question, with_gamma: bool) -> Sensitivity:
    if question.estimand == "late":
        raise InputError(
            "sensitivity cannot be used with an instrument, which already allows for hidden confounders."
        )
    of_difference = replace(question, measure="difference")
    difference = overall_effect(sample, of_difference)[0]
    ratio, low, high = _risk_ratios(sample, question, difference)
    gamma = None
    if with_gamma and why_no_gamma(sample) is None:
        sign = 1 if difference.estimate >= 0 else -1
        gamma = _gamma(about(sample, question.outcome), sign, 1 - question.confidence)
    found = Sensitivity(
        e_value=e_value(ratio),
        e_value_interval=e_value(float(np.clip(1, low, high))),  # the end that is nearest to no effect
        robustness_value=robustness_value(_unclustered(sample, of_difference), _residual_df(sample.record)),
        gamma=gamma,
    )
    shown = shown_in_full(sample, question)
    if shown is None or shown.sensitivity is None:
        return found
    return replace(found, **numbers_for(found, shown.sensitivity))


def e_value(ratio: float) -> float:
    """Return RR + sqrt(RR (RR - 1)), where RR is the risk ratio or its inverse (VanderWeele and Ding 2017)."""
    if ratio == 0:
        return math.inf
    if ratio < 1:
        ratio = 1 / ratio
    return ratio + math.sqrt(ratio * (ratio - 1))


def robustness_value(effect: Effect, df: int) -> float:
    """Return (sqrt(f^4 + 4 f^2) - f^2) / 2, where f^2 = t^2 / df (Cinelli and Hazlett 2020)."""
    if effect.estimate == 0:
        return 0.0
    if effect.std_error == 0:
        return 1.0
    f_squared = (effect.estimate / effect.std_error) ** 2 / df
    return 2 / (1 + math.sqrt(1 + 4 / f_squared))  # the same, without its cancellation


def _risk_ratios(sample: MatchedSample, question: Question, difference: Effect) -> list[float]:
    """Return the risk ratio and its interval, or those that a difference in means amounts to."""
    other = about(sample, question.outcome)
    if other.plan.outcome.is_binary:
        effect = overall_effect(sample, replace(question, measure="risk_ratio"))[0]
        return [effect.estimate, effect.ci_low, effect.ci_high]
    figures = np.array([difference.estimate, difference.ci_low, difference.ci_high])
    log_ratios = _LOG_RATIO_PER_SD * figures / (outcome_spread(other) or 1)
    return np.exp(np.clip(log_ratios, -700, 700)).tolist()


def _unclustered(sample: MatchedSample, question: Question) -> Effect:
    """Return the effect with the standard error that it would have if the rows were independent.

    t^2 / df stands for a ratio of variances among the rows, and that holds only for such a t. Clusters widen the
    interval, but do not change how strong a confounder must be to move the estimate.
    """
    if "cluster" not in sample.plan.design:
        return overall_effect(sample, question)[0]
    other = about(sample, question.outcome)
    plan = other.plan
    design = {role: column for role, column in plan.design.items() if role == "sampling_weight"}
    record = replace(other.record, plan=replace(plan, design=design), shown=None)
    with held(MatchedSample(record, other.matches, other.method, other.models)) as independent:
        return overall_effect(independent, replace(question, outcome=None))[0]


def _residual_df(record: Record) -> int:
    """Return the degrees of freedom of a regression on the treatment and the groups, or on it alone if they overlap."""
    intercepts = 1 if record.replace else record.n_groups
    return max(record.n_matched - 1 - intercepts, 1)


@once
def why_no_gamma(sample: MatchedSample) -> str | None:
    """Return why Rosenbaum's bound does not apply, or None if it does."""
    if {"sampling_weight", "cluster"} & set(sample.plan.design):
        return "it does not allow for sampling weights or clusters"
    if sample.record.replace and total(sample.matches.members, 1 - IS_OWN):
        return "some units serve in several groups"
    return None


def _gamma(sample: MatchedSample, sign: int, alpha: float) -> float:
    from flamematch.diagnostics.rosenbaum import RosenbaumBound

    rows = joined(sample.matches.members.chunks({"group": GROUP, "treated": TREATED, "outcome": OUTCOME}))
    rows = rows[rows["treated"] >= 0]  # a unit that lacks another outcome is in neither arm
    bound = RosenbaumBound(
        rows["group"].to_numpy(), rows["treated"].to_numpy(float), sign * rows["outcome"].to_numpy()
    )
    return bound.largest_gamma(alpha)
