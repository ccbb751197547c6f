"""Average effects, overall and by subgroup: which means are compared, for what question."""

import math
from collections.abc import Mapping
from dataclasses import replace

from flamematch.core.record import Correction, Record, Shown
from flamematch.errors import InputError
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.correction.means import corrected_means
from flamematch.inference.correction.modelled import modelled
from flamematch.inference.instrument import local_effects
from flamematch.inference.intervals import Effect, to_effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample, once
from flamematch.inference.shown import was_shown, with_figures
from flamematch.inference.variance.rare_outcomes import with_rare_outcomes

NO_OUTCOME = (
    "The units were matched with no outcome. Name one, as in effect(outcome=...) or `show --outcome`."
)


def overall_effect(sample: MatchedSample, question: Question) -> tuple[Effect, str | None]:
    """The effect and, if it is undefined, the reason."""
    effect = effects_by_code(sample, question, None)[0]
    shown = _kept_shown(sample, question)
    if shown is not None and question.estimand in shown.effects:
        effect = with_figures(effect, shown.effects[question.estimand], shown.confidence)
    if not math.isnan(effect.estimate):
        return effect, None
    if question.estimand == "late":
        return effect, "The instrument does not change the treatment at all, so there is no local effect."
    means = compared_means(sample, question, None)[0]
    figure = "mean" if question.measure == "mean_ratio" else "risk"
    return effect, (
        f"The {question.measure} is undefined: the {figure} is {means.treated:.3g} among the matched treated and "
        f"{means.control:.3g} among their controls. Use the difference."
    )


def is_corrected(sample: MatchedSample, question: Question) -> bool:
    """Return whether the outcome model corrects the effect: it is asked to, and the matches are not exact."""
    return question.adjust and not sample.record.is_exact


def model_in_use(sample: MatchedSample, question: Question) -> Correction | None:
    """Return the outcome model on which the answer rests, if there is one. It is fitted now if it has not been."""
    other = about(sample, question.outcome)
    corrects = is_corrected(sample, question) and sample.record.n_groups > 0 and other.plan.has_outcome
    return modelled(other).record.correction if corrects or sample.method.plain_uses_model else None


def _kept_shown(sample: MatchedSample, question: Question) -> Shown | None:
    """Return what a folder of an earlier release showed, if it answered this question and was not wrong."""
    shown = sample.record.shown
    return shown if was_shown(shown, question) and not was_wrong(sample, question) else None


def shown_in_full(sample: MatchedSample, question: Question) -> Shown | None:
    """Return what such a folder showed, if its subgroups and its sensitivity were for this very question."""
    shown = _kept_shown(sample, question)
    if shown is not None and shown.estimand == question.estimand and shown.confidence == question.confidence:
        return shown
    return None


def was_wrong(sample: MatchedSample, question: Question) -> bool:
    """Return whether the fault of such a folder moved its effects, which shows in the uncorrected one."""
    shown = sample.record.shown
    if shown is None or shown.fault is None or not was_shown(shown, question):
        return False
    then = shown.effects[shown.estimand]["plain"]
    now = effects_by_code(sample, replace(question, estimand=shown.estimand, adjust=False), None)[0].estimate
    return not math.isclose(then, now, rel_tol=1e-9)


@once
def effects_by_code(sample: MatchedSample, question: Question, by: int | None) -> Mapping[int, Effect]:
    """Return the effect for each value of the code column `by`, or for the whole sample under 0."""
    other = _answering(sample, question)
    if question.estimand == "late":
        adjust = is_corrected(sample, question)
        if adjust or sample.method.plain_uses_model:
            other = modelled(other)
        return local_effects(
            other, lambda some: _means(some, "ate", adjust, question.population, by), question.confidence
        )
    means = compared_means(sample, question, by)
    is_binary = other.plan.outcome.is_binary
    return {k: to_effect(found, question, is_binary) for k, found in means.items()}


def check_own_effects(record: Record, method: str) -> None:
    """Refuse where units and groups have no effect of the treatment."""
    if not record.plan.has_outcome or record.plan.uptake is not None:
        reason = "has an instrument, which gives only averages" if record.plan.uptake else "had no outcome"
        raise InputError(f"{method} needs each group's own effect, and this run {reason}.")


def compared_means(sample: MatchedSample, question: Question, by: int | None) -> dict[int, ArmMeans]:
    """For each subgroup in which some group has both arms."""
    adjust = is_corrected(sample, question)
    return _means(_answering(sample, question), question.weighting, adjust, question.population, by)


def _answering(sample: MatchedSample, question: Question) -> MatchedSample:
    """The sample with the outcome that is asked about, if it has an answer."""
    if sample.record.n_groups == 0:
        raise InputError(f"There is no effect to estimate. {sample.record.stop_reason}")
    other = about(sample, question.outcome)
    plan = other.plan
    if not plan.has_outcome:
        raise InputError(NO_OUTCOME)
    if question.measure in ("risk_ratio", "odds_ratio") and not plan.outcome.is_binary:
        raise InputError(
            f"The {question.measure} needs an outcome of 0 and 1, which {plan.outcome.name!r} is not. "
            "For costs or counts, use the mean_ratio."
        )
    return other


@once
def _means(
    sample: MatchedSample, estimand: str, adjust: bool, population: bool, by: int | None
) -> dict[int, ArmMeans]:
    if adjust:
        means = corrected_means(modelled(sample), estimand, population, by)
    else:
        means = sample.method.plain_means(sample, estimand, population, by)
    return with_rare_outcomes(sample, means, estimand, by)
