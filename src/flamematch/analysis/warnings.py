"""Signs that a result should not be taken at face value, each as a sentence that says what to do."""

from collections.abc import Iterator

import numpy as np

from flamematch.analysis.balance import category_totals
from flamematch.analysis.sample import MatchedSample
from flamematch.core.record import HoldoutFit, Record
from flamematch.errors import show

LEAST_MATCHED = 0.75  # of the eligible treated
LEAST_EXPLAINED = 0.02  # of the outcome's variance, on unseen rows
LEAST_HOLDOUT_ROWS = 30  # in each arm
MOST_LOST, MOST_MATCHED_LOOSELY = 0.05, 0.1  # of what the covariates explain; of the matched units
MOST_POOLED = 0.5  # of a covariate's rows
MOST_DETERMINED = 0.7  # of the treatment's variance, by one covariate
# A restated outcome dwarfs the other covariates. Bins lose some of its variance, and a flag for rare extreme
# outcomes, such as low birth weight, loses most.
DWARFING, MOST_RESTATED = 5, 0.5
RARE_FLAG, MOST_RESTATED_BY_RARE_FLAG = 0.15, 0.15


def find_warnings(sample: MatchedSample) -> list[str]:
    record = sample.record
    warnings = [*_few_matched(record), *_determined_treatment(sample)]
    if record.fit is not None:
        warnings += _restated_outcome(record, record.fit)
        if record.plan.order is None and record.plan.droppable:
            warnings += [*_weak_model(record.fit)] or _loose_matches(record, record.fit)
            warnings += _pooled_categories(record, record.fit)
    return warnings


def _few_matched(record: Record) -> Iterator[str]:
    eligible = record.counts.treated
    if record.n_groups and record.matched_treated < LEAST_MATCHED * eligible:
        yield (
            f"{eligible - record.matched_treated:,} of the {eligible:,} eligible treated units are unmatched. "
            "The effects describe only the matched units, who may differ from the rest. Fewer covariates, "
            f"coarser bins{'' if record.replace else ', `replace`'} or more drops would match more."
        )


def _determined_treatment(sample: MatchedSample) -> Iterator[str]:
    pairs = zip(sample.record.plan.covariates, category_totals(sample)["before"], strict=True)
    if names := [c.name for c, sums in pairs if _explained_treatment(sums) > MOST_DETERMINED]:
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


def _restated_outcome(record: Record, fit: HoldoutFit) -> Iterator[str]:
    if fit.pe_none <= 0 or min(fit.rows) < LEAST_HOLDOUT_ROWS:
        return
    shares = [covariate.shares for covariate in record.plan.covariates]
    variances = [sum(p @ (arm[j] - p @ arm[j]) ** 2 for arm in fit.effects) for j, p in enumerate(shares)]
    j = int(np.argmax(variances))
    explained = min(variances.pop(j), fit.pe_none - fit.pe_unseen) / fit.pe_none
    is_rare_flag = len(shares[j]) == 2 and shares[j].min() < RARE_FLAG
    most = MOST_RESTATED_BY_RARE_FLAG if is_rare_flag else MOST_RESTATED
    if explained > max(most, DWARFING * max(variances, default=0) / fit.pe_none):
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
    highest = fit.pe_all + MOST_LOST * (fit.pe_none - fit.pe_all)
    units = sum(level.treated + level.control for level in record.levels if level.step.pe > highest)
    matched = record.n_matched
    if units > MOST_MATCHED_LOOSELY * matched:
        yield (
            f"{units / matched:.0%} of the matched units were matched only after covariates that predict the "
            "outcome had been dropped. Their own effects are unreliable, and the averages may be biased. Check "
            "the balance and try `adjust`; a smaller `epsilon` matches fewer units, more exactly."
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
