"""Signs that a result should not be taken at face value, each as a sentence that says what to do."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from flamematch.analysis.balance import GOOD_BALANCE, balance_table, category_totals
from flamematch.analysis.effects import overall_effect
from flamematch.analysis.flow import ARMS, crude_means, exclusions, traits_in_words, unmatched_traits
from flamematch.analysis.instrument import WEAK, LocalEffect
from flamematch.analysis.other_outcomes import about
from flamematch.analysis.question import Question
from flamematch.analysis.sample import MatchedSample, is_target
from flamematch.analysis.survey import cluster_counts
from flamematch.analysis.weights import effective_sample_size, largest_weights
from flamematch.core.record import HoldoutFit, Record
from flamematch.errors import show

LEAST_MATCHED, LEAST_COMPARABLE = 0.75, 0.9  # of an eligible arm, for `match` and for `estimate`
MOST_UNEVEN_LOSS = 0.05  # between the shares of the arms that are excluded
MOST_CORRECTED = 0.25  # a standardised difference past which a correction is not trusted (Rubin 2001)
LEAST_EFFECTIVE, FEW_EFFECTIVE = 0.1, 20  # an effective sample, as a share of the smaller arm and in units
FEW_CLUSTERS = 15  # in an arm
LEAST_EXPLAINED = 0.02  # of the outcome's variance, on unseen rows
LEAST_HOLDOUT_ROWS = 30  # in each arm
MOST_LOST, MOST_MATCHED_LOOSELY = 0.05, 0.1  # of the outcome's variance; of the matched units
MOST_POOLED = 0.5  # of a covariate's rows
MOST_DETERMINED = 0.7  # of the treatment's variance, by one covariate
# A restated outcome dwarfs the other covariates. Bins lose some of its variance, and a flag for rare extreme
# outcomes, such as low birth weight, loses most.
DWARFING, MOST_RESTATED, MOST_RESTATED_UNBINNED = 5, 0.5, 0.8
RARE_FLAG, MOST_RESTATED_BY_RARE_FLAG = 0.15, 0.15


def find_warnings(sample: MatchedSample, question: Question) -> list[str]:
    """Worst first: doubts about the input, then about bias, then about precision, and last about the search."""
    record, estimand = sample.record, question.weighting
    warnings = [
        *about(sample, question.outcome).record.plan.warnings,
        *_weak_instrument(sample, question),
        *_determined_treatment(sample),
        *_restated_outcome(record),
        *_uneven_exclusions(sample),
    ]
    if record.n_groups:
        warnings += _few_matched(record) if record.scoring is None else _few_comparable(sample, estimand)
        warnings += [
            *_imbalance(sample, estimand),
            *_few_clusters(sample),
            *_extreme_weights(sample, estimand),
        ]
    if record.fit is not None and record.plan.order is None and record.plan.droppable:
        warnings += [*_weak_model(record.fit)] or _loose_matches(record, record.fit)
        warnings += _pooled_categories(record, record.fit)
    return warnings


def _weak_instrument(sample: MatchedSample, question: Question) -> Iterator[str]:
    if (
        question.estimand == "late"
        and sample.record.n_groups
        and about(sample, question.outcome).record.plan.has_outcome
    ):
        strength = cast(LocalEffect, overall_effect(sample, question)[0]).f_statistic
        if strength < WEAK:
            yield (
                f"The instrument {show([sample.record.plan.treatment.name])} is weak: its F statistic is "
                f"{strength:.1f}, under {WEAK}. Report the interval, which allows for that; the estimate and its "
                "standard error do not."
            )


def _few_clusters(sample: MatchedSample) -> Iterator[str]:
    if "cluster" in sample.record.plan.design:
        treated, control = cluster_counts(sample)[["treated", "control"]].sum().round().astype(int)
        if min(treated, control) < FEW_CLUSTERS:
            fault = "An interval needs two for each arm"
            if min(treated, control) > 1:
                fault = f"With under {FEW_CLUSTERS} for an arm, the interval may be too narrow"
            yield (
                f"There are few clusters: the matched treated come from {treated:,} and the controls from "
                f"{control:,}. {fault}. Say so when you report the effect."
            )


def _uneven_exclusions(sample: MatchedSample) -> Iterator[str]:
    reasons = [row for row in exclusions(sample) if row["missing"] in ("outcome", "uptake", "covariate")]
    lost = np.array([sum(row[arm] for row in reasons) for arm in ARMS])
    rows = lost + crude_means(sample)["n"].to_numpy()
    (control, treated), overall = lost / rows, lost.sum() / rows.sum()
    chance = math.sqrt(overall * (1 - overall) * (1 / rows).sum())
    if abs(treated - control) > max(MOST_UNEVEN_LOSS, 3 * chance):
        lacks = " or a ".join(row["missing"] for row in reasons)
        yield (
            f"{treated:.0%} of the treated and {control:.0%} of the controls were excluded for a missing {lacks}. "
            "If the reason for a gap bears on the outcome, the effect is biased: find out why they differ."
        )


def _few_matched(record: Record) -> Iterator[str]:
    eligible = record.counts.treated
    if record.matched_treated < LEAST_MATCHED * eligible:
        yield (
            f"{eligible - record.matched_treated:,} of the {eligible:,} eligible treated units are unmatched. "
            "The effects describe only the matched units, who may differ from the rest. `estimate` matches every "
            f"unit that has a counterpart; so may coarser bins{'' if record.replace else ', `replace`'} or more drops."
        )


def _few_comparable(sample: MatchedSample, estimand: str) -> Iterator[str]:
    record = sample.record
    for arm, whom, eligible, matched in [
        (1, "treated units", record.counts.treated, record.matched_treated),
        (0, "controls", record.counts.control, record.matched_control),
    ]:
        if is_target(estimand)[arm] and matched < LEAST_COMPARABLE * eligible:
            traits = traits_in_words(unmatched_traits(sample, arm, most=1))
            yield (
                f"{eligible - matched:,} of the {eligible:,} eligible {whom} are unmatched, since the arms overlap "
                f"poorly and they have no comparable counterpart{f' ({traits})' * bool(traits)}. The "
                f"{estimand.upper()} describes only the matched units: say so when you report it."
            )


def _imbalance(sample: MatchedSample, estimand: str) -> Iterator[str]:
    record, balance = sample.record, balance_table(sample, estimand)
    largest = balance["smd_after"].abs().groupby(balance.index.codes[0]).max()
    if record.scoring is not None:
        largest = largest.drop(list(record.scoring.instruments))
    spread = math.sqrt(sum(1 / size for size in effective_sample_size(sample, estimand).values()))
    by_chance = spread * math.sqrt(2 * math.log(len(balance)) + 2)  # about the largest of so many differences
    most = GOOD_BALANCE if record.scoring is None else MOST_CORRECTED
    if largest.max() > max(most, by_chance):
        names = [
            record.plan.covariates[j].name for j in largest[largest > most].sort_values(ascending=False).index
        ]
        advice = (
            "`estimate` balances every covariate and corrects for what is left."
            if record.scoring is None
            else "The estimate leans on the outcome model there; `exact` makes the groups agree on a covariate."
        )
        yield (
            f"After matching, the arms still differ by over {most} standard deviations (up to {largest.max():.2f}) "
            f"in {show(names)}. That biases the effect if {'they bear' if names[1:] else 'it bears'} on the "
            f"outcome. {advice}"
        )


def _extreme_weights(sample: MatchedSample, estimand: str) -> Iterator[str]:
    record, sizes = sample.record, effective_sample_size(sample, estimand)
    arm = int(sizes["treated"] < sizes["control"])
    worth, matched = sizes[ARMS[arm]], (record.matched_control, record.matched_treated)
    if worth < LEAST_EFFECTIVE * min(matched) or worth < min(FEW_EFFECTIVE, min(matched) / 4):
        other = "The ATT" if arm else "The ATC"
        yield (
            f"A few units carry the {estimand.upper()}: one {('control', 'treated unit')[arm]} stands for "
            f"{largest_weights(sample, estimand)[arm]:,} units, and that arm's {matched[arm]:,} are worth only "
            f"{worth:,.0f} of equal weight. The estimate and its interval are both unreliable. "
            f"{other} gives each of them the same weight."
        )


def _determined_treatment(sample: MatchedSample) -> Iterator[str]:
    pairs = zip(sample.record.plan.covariates, category_totals(sample)["before"], strict=True)
    n = sum(sample.record.counts[:2])  # the totals may be of sampling weights
    if names := [
        c.name for c, sums in pairs if _explained_treatment(sums * n / sums.sum()) > MOST_DETERMINED
    ]:
        yield (
            f"Treatment is nearly determined by {show(names)}, so few units have a true counterpart in the "
            "other arm. Leave out a covariate that restates the treatment. If it is a real confounder, "
            "these data say little about the effect."
        )


def _explained_treatment(units: np.ndarray) -> float:
    """The adjusted R squared of treatment on the categories, which many small categories do not inflate."""
    control, treated = units[units.sum(axis=1) > 0].T
    n, spare = units.sum(), units.sum() - len(treated)
    total = control.sum() * treated.sum() / n
    if spare < 10 or total == 0:
        return 0.0
    return 1 - ((control * treated / (control + treated)).sum() / spare) / (total / (n - 1))


def _restated_outcome(record: Record) -> Iterator[str]:
    fit, shares = record.fit, [covariate.shares for covariate in record.plan.covariates]
    if record.scoring is not None and min(record.counts[:2]) >= LEAST_HOLDOUT_ROWS:
        parts, whole = list(record.scoring.importance), 1.0
    elif fit is not None and fit.pe_none > 0 and min(fit.rows) >= LEAST_HOLDOUT_ROWS:
        parts = [
            sum(p @ (arm[j] - p @ arm[j]) ** 2 for arm in fit.effects) / fit.pe_none
            for j, p in enumerate(shares)
        ]
        whole = 1 - fit.pe_unseen / fit.pe_none
    else:
        return
    j = int(np.argmax(parts))
    explained = min(parts.pop(j), whole)
    is_rare_flag = len(shares[j]) == 2 and shares[j].min() < RARE_FLAG
    most = MOST_RESTATED_BY_RARE_FLAG if is_rare_flag else MOST_RESTATED if fit else MOST_RESTATED_UNBINNED
    if explained > max(most, DWARFING * max(parts, default=0)):
        yield (
            f"{show([record.plan.covariates[j].name])} alone explains about {explained:.0%} of the outcome's "
            "variance. If it restates the outcome, or was measured after treatment, leave it out: "
            "matching on it hides the effect. If it was measured before, it belongs."
        )


def _weak_model(fit: HoldoutFit) -> Iterator[str]:
    control, treated = fit.rows
    if min(fit.rows) < LEAST_HOLDOUT_ROWS:
        yield (
            f"The holdout is tiny ({treated:,} treated, {control:,} control), so the order of the drops is "
            "largely chance. Give a larger `holdout`, or fix the drops with `order`."
        )
    elif fit.pe_none - fit.pe_unseen <= LEAST_EXPLAINED * fit.pe_none:
        yield (
            f"The covariates barely predict the outcome: they explain under {LEAST_EXPLAINED:.0%} of its "
            "variance on unseen rows, so the order of the drops is largely chance. Put known confounders "
            "in `exact`, and check the balance."
        )


def _loose_matches(record: Record, fit: HoldoutFit) -> Iterator[str]:
    highest = max(fit.pe_all, fit.pe_unseen) + MOST_LOST * fit.pe_none
    units = sum(level.treated + level.control for level in record.levels if level.step.pe > highest)
    matched = record.n_matched
    if units > MOST_MATCHED_LOOSELY * matched:
        yield (
            f"{units / matched:.0%} of the matched units were matched only after covariates that predict the "
            "outcome had been dropped. Their own effects are unreliable, and the averages may be biased. "
            "`estimate` corrects for what is dropped; a smaller `epsilon` matches fewer units, more exactly."
        )


def _pooled_categories(record: Record, fit: HoldoutFit) -> Iterator[str]:
    plan = record.plan
    mostly = [j for j, share in fit.pooled.items() if share > MOST_POOLED and j not in plan.exact]
    if mostly:
        yield (
            f"Most rows of {show(plan.covariates[j].name for j in mostly)} are in categories too rare to "
            "learn from, which were pooled for prediction error. Such a covariate looks less important "
            "than it may be: if it matters, put it in `exact`."
        )
