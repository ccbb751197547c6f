"""Average effects, overall and by subgroup: which means are compared, for what question."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import asdict, replace
from typing import cast

import numpy as np
import pandas as pd

from flamematch.analysis.arm_means import ArmMeans, arm_means
from flamematch.analysis.balance import category_totals
from flamematch.analysis.corrected import corrected_means
from flamematch.analysis.instrument import local_effects
from flamematch.analysis.intervals import Effect, to_effect
from flamematch.analysis.other_outcomes import about
from flamematch.analysis.question import Question
from flamematch.analysis.sample import MatchedSample, held, is_target, once
from flamematch.analysis.sampled_means import sampled_means
from flamematch.core.record import HoldoutFit, Record
from flamematch.core.terms import OUTCOME, UNIT, add_up, code
from flamematch.encoding.columns import Header
from flamematch.errors import InputError, show
from flamematch.models.ridge import prediction_variances

EFFECT_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "units")
NO_OUTCOME = (
    "The units were matched with no outcome. Name one, as in effect(outcome=...) or `show --outcome`."
)


def overall_effect(sample: MatchedSample, question: Question) -> tuple[Effect, str | None]:
    """The effect and, if it is undefined, the reason."""
    effect = _effects(sample, question, None)[0]
    if not math.isnan(effect.estimate):
        return effect, None
    if question.estimand == "late":
        return effect, "The instrument does not change the treatment at all, so there is no local effect."
    means = compared_means(sample, question, None)[0]
    return effect, (
        f"The {question.measure} is undefined: the risk is {means.treated:.3g} among the matched treated and "
        f"{means.control:.3g} among their controls. Use the difference."
    )


@once
def _effects(sample: MatchedSample, question: Question, by: int | None) -> Mapping[int, Effect]:
    other = _answering(sample, question)
    if question.estimand == "late":
        return local_effects(
            other, lambda some: _means(some, "ate", question.adjust, by), question.confidence
        )
    means, is_binary = compared_means(sample, question, by), other.record.plan.outcome.is_binary
    return {k: to_effect(found, question, is_binary) for k, found in means.items()}


def check_own_effects(record: Record, method: str) -> None:
    """Refuse where units and groups have no effect of the treatment."""
    if not record.plan.has_outcome or record.plan.uptake is not None:
        reason = "has an instrument, which gives only averages" if record.plan.uptake else "had no outcome"
        raise InputError(f"{method} needs each group's own effect, and this run {reason}.")


def subgroup_position(record: Record, name: Hashable) -> int:
    names = [covariate.name for covariate in record.plan.covariates]
    return names.index(Header(names, "list of covariates").find(name, "subgroup column"))


def subgroup_effects(sample: MatchedSample, j: int, question: Question) -> pd.DataFrame:
    covariate = sample.record.plan.covariates[j]
    effects = _effects(sample, question, j)
    rows = [asdict(effects[k]) if k in effects else {"units": 0} for k in range(covariate.size)]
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
    return _means(_answering(sample, question), question.weighting, question.adjust, by)


def _answering(sample: MatchedSample, question: Question) -> MatchedSample:
    """The sample with the outcome that is asked about, if it has an answer."""
    if sample.record.n_groups == 0:
        raise InputError(f"There is no effect to estimate. {sample.record.stop_reason}")
    other = about(sample, question.outcome)
    plan = other.record.plan
    if not plan.has_outcome:
        raise InputError(NO_OUTCOME)
    if question.measure != "difference" and not plan.outcome.is_binary:
        raise InputError(
            f"The {question.measure} needs an outcome of 0 and 1, which {plan.outcome.name!r} is not."
        )
    if question.adjust and other.record.scoring is None and other.record.fit is None:
        if sample.record.fit is None:
            raise InputError("adjust needs a model fitted on a holdout, and this run had no holdout.")
        raise InputError(
            f"adjust has a model of {sample.record.plan.outcome.name!r} only. `estimate` fits one for each outcome."
        )
    return other


@once
def _means(sample: MatchedSample, estimand: str, adjust: bool, by: int | None) -> dict[int, ArmMeans]:
    if sample.record.scoring is not None:
        return corrected_means(sample, estimand, by, adjust)
    if adjust:
        return _adjusted_means(sample, estimand, by)
    if sample.record.plan.design:
        return sampled_means(sample, estimand, by)
    return _plain_means(sample, by)[estimand]


_plain_means = once(arm_means)


def _adjusted_means(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, ArmMeans]:
    """Less the holdout ridge's prediction of the outcome that is not observed: for the treated, the control arm's."""
    fit, totals = cast(HoldoutFit, sample.record.fit), category_totals(sample)
    targets = is_target(estimand) * (totals["atc"][0][:, 0].sum(), totals["att"][0][:, 1].sum())
    shares = targets[::-1] / targets.sum()  # of each arm's model
    offsets = [shares @ np.array(by_arm) for by_arm in zip(*fit.effects, strict=True)]
    fitted = add_up(code(j).look_up(part.tolist()) for j, part in enumerate(offsets) if part.any())
    imbalance = [(by_code[:, 1] - by_code[:, 0]) / targets.sum() for by_code in totals[estimand]]
    variance = float(shares**2 @ prediction_variances(fit.uncertainty, imbalance))
    with (
        held(sample.matches.units.sum_by([UNIT], outcome=OUTCOME - fitted)) as residuals,
        held(sample.revised(lambda rows: rows.join(residuals))) as adjusted,
    ):
        return {
            k: replace(m, model_variance=variance) for k, m in _means(adjusted, estimand, False, by).items()
        }
