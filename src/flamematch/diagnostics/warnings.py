"""Signs that a result should not be taken at face value, each as a sentence that says what to do."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from flamematch.core.terms import OUTCOME, column
from flamematch.diagnostics.balance import (
    GOOD_BALANCE,
    balance_rows,
    category_totals,
    largest_differences,
    score_imbalance,
)
from flamematch.diagnostics.decided import decisions_behind, remarks
from flamematch.diagnostics.flow import ARMS, crude_means, exclusions
from flamematch.diagnostics.model_warnings import leaning_on_the_model, restated_by_model
from flamematch.errors import show
from flamematch.inference.effects import is_corrected, model_in_use, overall_effect, was_wrong
from flamematch.inference.instrument import WEAK, LocalEffect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample, held, of_own_arm, total
from flamematch.inference.variance.survey import cluster_counts, cluster_keys
from flamematch.inference.weights import effective_sample_size, largest_weights

MAX_MISSING_OUTCOMES = 0.15  # of the rows
DECIDING_SHARE = 0.5  # of the weighted squared deviations, for one row
OUTLYING = 10  # standard deviations of the other rows
MIN_ROWS_FOR_OUTLIERS = 20
MAX_UNEVEN_LOSS = 0.05  # between the shares of the arms that are excluded
MIN_EFFECTIVE = 0.1  # an effective sample, as a share of the smaller arm
FEW_EFFECTIVE = 35  # in units, unless that is over a quarter of the smaller arm
FEW_CLUSTERS = 15  # in an arm
FEW_EFFECTIVE_CLUSTERS = 5
MAX_DETERMINED = 0.7  # of the treatment's variance, by one covariate
MAX_CORRECTED = 0.25  # a standardised difference past which a correction is not trusted (Rubin 2001)


def find_warnings(sample: MatchedSample, question: Question) -> list[str]:
    """Return the warnings of any method, worst first: doubts about the input, then about bias, then about precision."""
    warnings = [
        *corrected_fault(sample, question),
        *about(sample, question.outcome).plan.warnings,
        *remarks(decisions_behind(sample, question), "warning"),
        *_deciding_row(sample, question),
        *_weak_instrument(sample, question),
        *_determined_treatment(sample),
        *_missing_outcomes(sample, question),
        *restated_by_model(sample, question),
        *_uneven_exclusions(sample),
        *sample.method.warnings(sample, question),
    ]
    if sample.record.n_groups:
        warnings += _unlike_scores(sample, question)
        warnings += leaning_on_the_model(sample, question)
        warnings += _few_clusters(sample, question.weighting)
        warnings += _extreme_weights(sample, question.weighting)
    return warnings


def corrected_fault(sample: MatchedSample, question: Question) -> Iterator[str]:
    """Give the old estimate of a folder whose effects were wrong, and are corrected."""
    shown = sample.record.shown
    if shown is not None and was_wrong(sample, question):
        estimand = question.estimand if question.estimand in shown.effects else shown.estimand
        yield (
            f"This result was saved with an {estimand.upper()} of {shown.effects[estimand]['estimate']:.4g}, which was "
            f"wrong, since {shown.fault}. The effects given now are corrected."
        )


def _missing_outcomes(sample: MatchedSample, question: Question) -> Iterator[str]:
    """Say what the effect assumes where many rows lack the outcome, however evenly by arm."""
    other = about(sample, question.outcome)
    if not other.plan.has_outcome:
        return
    lost = sum(row["rows"] for row in exclusions(other) if row["missing"] == "outcome")
    share = lost / (lost + crude_means(other)["n"].sum())
    if share <= MAX_MISSING_OUTCOMES:
        return
    model = model_in_use(sample, question)
    meaning = "The effect is that on the responders, who have one, and may differ for the others."
    if model is not None and any(decision.name == "nonresponse" for decision in model.decisions):
        meaning = (
            "The effect holds for them too only if they are missing at random, given the covariates and the arm. "
            "The data cannot show that, so find out why they are missing."
        )
    yield f"{share:.0%} of the rows have a missing {show([other.plan.outcome.name])}. {meaning}"


def _deciding_row(sample: MatchedSample, question: Question) -> Iterator[str]:
    """Warn of a row whose outcome lies far from all others, and brings most of the estimate's variance."""
    other = about(sample, question.outcome)
    outcome = other.plan.outcome
    if outcome.name is None or outcome.is_binary or other.record.n_matched < MIN_ROWS_FOR_OUTLIERS:
        return
    weight = other.weight(question.weighting)
    units = other.weighted_units
    deviation = OUTCOME - of_own_arm(crude_means(other)["mean"].tolist())
    terms = {
        "n": weight > 0,
        "squares": (weight > 0) * deviation**2,
        "weighted_squares": (weight * deviation) ** 2,
    }
    totals = units.totals(terms, {}).sum()
    is_deciding = terms["weighted_squares"] > float(DECIDING_SHARE * totals["weighted_squares"])
    squares = total(units, terms["squares"] * is_deciding)
    if squares > OUTLYING**2 * (totals["squares"] - squares) / (totals["n"] - 1):
        yield (
            f"One row decides the answer: its {show([outcome.name])} lies over {OUTLYING} standard deviations from "
            "the others. Sort the rows by it, and check that value. If it is right, report the effect without that "
            "row as well."
        )


def _weak_instrument(sample: MatchedSample, question: Question) -> Iterator[str]:
    if (
        question.estimand == "late"
        and sample.record.n_groups
        and about(sample, question.outcome).plan.has_outcome
    ):
        strength = cast(LocalEffect, overall_effect(sample, question)[0]).f_statistic
        if strength < WEAK:
            yield (
                f"The instrument {show([sample.plan.treatment.name])} is weak: its F statistic is "
                f"{strength:.1f}, under {WEAK}. Report the interval, which allows for that; the estimate and its "
                "standard error do not."
            )


def _few_clusters(sample: MatchedSample, estimand: str) -> Iterator[str]:
    """Warn where the clusters are few, or one holds most of the weight, so that their spread says little."""
    if "cluster" not in sample.plan.design:
        return
    treated, control = cluster_counts(sample)[["treated", "control"]].sum().round().astype(int)
    if min(treated, control) < FEW_CLUSTERS:
        fault = "An interval needs two for each arm"
        if min(treated, control) > 1:
            fault = f"With under {FEW_CLUSTERS} for an arm, the interval may be too narrow"
        yield (
            f"There are few clusters: the matched treated come from {treated:,} and the controls from "
            f"{control:,}. {fault}. Say so when you report the effect."
        )
        return
    with held(sample.weighted_units.sum_by(cluster_keys(sample), weight=sample.weight(estimand))) as clusters:
        sums = clusters.totals({"weight": column("weight"), "squares": column("weight") ** 2}, {}).sum()
    n_effective = sums["weight"] ** 2 / sums["squares"]
    if n_effective < FEW_EFFECTIVE_CLUSTERS:
        yield (
            f"A few clusters carry the weight: all of them are worth only {n_effective:.1f} of equal size. The "
            "standard error is unreliable, and the effect is mostly that of the largest clusters."
        )


def _uneven_exclusions(sample: MatchedSample) -> Iterator[str]:
    reasons = [row for row in exclusions(sample) if row["missing"] in ("outcome", "uptake", "covariate")]
    lost = np.array([sum(row[arm] for row in reasons) for arm in ARMS])
    rows = lost + crude_means(sample)["n"].to_numpy()
    control, treated = lost / rows
    overall = lost.sum() / rows.sum()
    chance = math.sqrt(overall * (1 - overall) * (1 / rows).sum())
    if abs(treated - control) > max(MAX_UNEVEN_LOSS, 3 * chance):
        lacks = " or a ".join(row["missing"] for row in reasons)
        yield (
            f"{treated:.0%} of the treated and {control:.0%} of the controls were excluded for a missing {lacks}. "
            "Find out why they differ: a reason that the covariates do not capture would bias the effect."
        )


def imbalance(
    sample: MatchedSample, question: Question, remedy: str, exempt: Sequence[int] = ()
) -> Iterator[str]:
    """Warn of a standardised difference that chance does not explain, in a covariate that is not `exempt`."""
    estimand = question.weighting
    uses_model = model_in_use(sample, question) is not None
    most = MAX_CORRECTED if uses_model else GOOD_BALANCE
    record = sample.record
    balance = balance_rows(sample, estimand)
    largest = largest_differences(balance).head(len(record.plan.covariates)).drop(list(exempt))
    # About the largest of so many differences.
    by_chance = _chance_difference(sample, estimand) * math.sqrt(2 * math.log(len(balance)) + 2)
    if largest.max() > max(most, by_chance):
        names = [
            record.plan.covariates[j].name for j in largest[largest > most].sort_values(ascending=False).index
        ]
        harm = f"That biases the effect if {'they bear' if names[1:] else 'it bears'} on the outcome"
        if uses_model and question.adjust:
            harm = "The correction relies on the outcome model to bridge that"
        yield (
            f"After matching, the arms still differ by over {most} standard deviations (up to {largest.max():.2f}) "
            f"in {show(names)}. {harm}. {remedy}"
        )


def _chance_difference(sample: MatchedSample, estimand: str) -> float:
    """Return the standard error that a standardised difference would have in a randomised trial of this size."""
    return math.sqrt(sum(1 / size for size in effective_sample_size(sample, estimand).values()))


def _unlike_scores(sample: MatchedSample, question: Question) -> Iterator[str]:
    """The score sums the covariates' imbalances, so it shows poor overlap where no single one of them does."""
    difference = score_imbalance(sample, question.weighting)
    if difference > max(MAX_CORRECTED, 2 * _chance_difference(sample, question.weighting)):
        harm = "An uncorrected effect is then biased"
        if is_corrected(sample, question):
            harm = "The outcome model has to bridge that, so the effect rests on it"
        yield (
            f"After matching, the arms' propensity scores still differ by {difference:.2f} standard deviations: some "
            f"units have no close counterpart. {harm}. The overlap plot shows where the arms part."
        )


def _extreme_weights(sample: MatchedSample, estimand: str) -> Iterator[str]:
    sizes = effective_sample_size(sample, estimand)
    matched = {"treated": sample.record.matched_treated, "control": sample.record.matched_control}
    counts = sample.record.counts
    smaller_arm = min(counts.treated, counts.control, max(matched.values()))
    if sizes["treated"] < sizes["control"]:
        arm, unit, alternative = "treated", "treated unit", "ATT"
    else:
        arm, unit, alternative = "control", "control", "ATC"
    least = max(MIN_EFFECTIVE * smaller_arm, min(FEW_EFFECTIVE, smaller_arm / 4))
    if sizes[arm] < least:
        yield (
            f"A few units carry the {estimand.upper()}: one {unit} stands for "
            f"{largest_weights(sample, estimand)[ARMS.index(arm)]:,} units, and that arm's {matched[arm]:,} are worth "
            f"only {sizes[arm]:,.0f} of equal weight (their effective sample size). The estimate and its interval are "
            f"both unreliable. The {alternative} gives each of them the same weight."
        )


def _determined_treatment(sample: MatchedSample) -> Iterator[str]:
    pairs = zip(sample.plan.covariates, category_totals(sample)["before"], strict=True)
    n = sum(sample.record.counts[:2])  # the totals may be of sampling weights
    if names := [c.name for c, sums in pairs if _explained_treatment(sums * n / sums.sum()) > MAX_DETERMINED]:
        yield (
            f"Treatment is nearly determined by {show(names)}, so few units have a true counterpart in the "
            "other arm. Leave out a covariate that restates the treatment. If it is a real confounder, "
            "these data say little about the effect."
        )


def _explained_treatment(units: np.ndarray) -> float:
    """The adjusted R squared of treatment on the categories, which many small categories do not inflate."""
    control, treated = units[units.sum(axis=1) > 0].T
    n = units.sum()
    spare = n - len(treated)  # degrees of freedom
    overall = control.sum() * treated.sum() / n
    if spare < 10 or overall == 0:
        return 0.0
    return 1 - ((control * treated / (control + treated)).sum() / spare) / (overall / (n - 1))
