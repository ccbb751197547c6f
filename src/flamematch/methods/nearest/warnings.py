"""Reasons to doubt a result of `nearest`."""

import math
from collections.abc import Iterator

from flamematch.core.record import Neighbours
from flamematch.diagnostics.balance import balance_rows
from flamematch.diagnostics.flow import traits_in_words, unmatched_traits
from flamematch.diagnostics.warnings import imbalance
from flamematch.errors import show
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample, is_target

MIN_MATCHED = 0.9  # of the eligible units that the estimand describes


def find_warnings(sample: MatchedSample, question: Question) -> list[str]:
    record = sample.record
    warnings = list(_separation(record.neighbours))
    if record.n_groups:
        has_caliper = record.settings["caliper"] or record.settings["covariate_calipers"]
        remedies = ["A narrower `caliper`" if has_caliper else "A `caliper`", "`exact`"]
        if not record.replace and record.settings["algorithm"] != "full":
            remedies.insert(1, "`replace`" if record.settings["algorithm"] == "greedy" else "full matching")
        warnings += _reversed_score(sample, question)
        warnings += _few_matched(sample, question)
        warnings += imbalance(
            sample, question, f"{', '.join(remedies[:-1])} or {remedies[-1]} keeps matches closer."
        )
    return warnings


def _separation(neighbours: Neighbours | None) -> Iterator[str]:
    if neighbours and neighbours.n_separated:
        yield (
            f"The propensity score is all but 0 or 1 for {neighbours.n_separated:,} units, whose covariates give "
            "their arm away, as a category that holds one arm only does. Their extreme logits widen any caliper on "
            "the score. Merge rare categories, or leave those units out."
        )


def _reversed_score(sample: MatchedSample, question: Question) -> Iterator[str]:
    """Any useful score is higher among the treated. One that is lower by over three standard errors is reversed."""
    plan, counts = sample.record.plan, sample.record.counts
    if plan.propensity is None:
        return
    rows = balance_rows(sample, question.weighting)
    difference = rows["smd_before"][rows["position"] == len(plan.covariates)].item()
    if difference < -3 * math.sqrt(1 / counts.treated + 1 / counts.control):
        yield (
            f"{show([plan.propensity.name])} is lower among the treated than among the controls, so it may be the "
            "probability of being a control. If so, give 1 minus it."
        )


def _few_matched(sample: MatchedSample, question: Question) -> Iterator[str]:
    record = sample.record
    arms = [
        (1, "treated units", record.counts.treated, record.matched_treated),
        (0, "controls", record.counts.control, record.matched_control),
    ]
    for arm, name, eligible, matched in arms:
        if is_target(question.weighting)[arm] and matched < MIN_MATCHED * eligible:
            traits = traits_in_words(unmatched_traits(sample, arm, most=1))
            aside = f" ({traits})" if traits else ""
            yield (
                f"{eligible - matched:,} of the {eligible:,} eligible {name} are unmatched{aside}. "
                f"{record.stop_reason} The {question.estimand.upper()} describes only the matched units: say so when "
                "you report it."
            )
