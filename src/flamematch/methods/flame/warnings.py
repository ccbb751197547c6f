"""Reasons to doubt a result of `match`."""

from collections.abc import Iterator

from flamematch.core.record import HoldoutFit, Record
from flamematch.diagnostics.model_warnings import restated_outcome
from flamematch.diagnostics.warnings import imbalance
from flamematch.errors import show
from flamematch.inference.effects import model_in_use
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample

MIN_MATCHED = 0.75  # of the eligible treated
MIN_EXPLAINED = 0.02  # of the outcome's variance, on unseen rows
MIN_HOLDOUT_ROWS = 30  # in each arm
MAX_LOST = 0.05  # of the outcome's variance, to the covariates that were dropped
MAX_MATCHED_LOOSELY = 0.1  # of the matched units
MAX_POOLED = 0.5  # of a covariate's rows
MAX_RESTATED = 0.5  # of the outcome's variance, by one covariate, whose bins lose some of it


def find_warnings(sample: MatchedSample, question: Question) -> list[str]:
    record = sample.record
    warnings = [] if model_in_use(sample, question) else list(_restated_outcome(record))
    if record.n_groups:
        warnings += _few_matched(record)
        warnings += imbalance(sample, question, "`estimate` balances every covariate.")
    if record.fit is not None and record.plan.order is None and record.plan.droppable:
        # Only a model that predicts can say what a drop has lost.
        warnings += list(_weak_model(record.fit)) or _loose_matches(record, record.fit)
        warnings += _pooled_categories(record, record.fit)
    return warnings


def _restated_outcome(record: Record) -> Iterator[str]:
    fit = record.fit
    if fit is None or fit.pe_none <= 0 or min(fit.rows) < MIN_HOLDOUT_ROWS:
        return
    explained = []  # by the variance of each covariate's part in the ridge's prediction, summed over the arms
    for j, covariate in enumerate(record.plan.covariates):
        shares = covariate.shares
        variance = sum(shares @ (arm[j] - shares @ arm[j]) ** 2 for arm in fit.effects)
        explained.append(float(variance) / fit.pe_none)
    yield from restated_outcome(record, explained, 1 - fit.pe_unseen / fit.pe_none, MAX_RESTATED)


def _few_matched(record: Record) -> Iterator[str]:
    eligible = record.counts.treated
    if record.matched_treated < MIN_MATCHED * eligible:
        remedies = "coarser bins" if record.replace else "coarser bins, `replace`"
        yield (
            f"{eligible - record.matched_treated:,} of the {eligible:,} eligible treated units are unmatched. "
            "The effects describe only the matched units, who may differ from the rest. `estimate` matches every "
            f"unit that has a counterpart; so may {remedies} or more drops."
        )


def _weak_model(fit: HoldoutFit) -> Iterator[str]:
    control, treated = fit.rows
    if min(fit.rows) < MIN_HOLDOUT_ROWS:
        yield (
            f"The holdout is tiny ({treated:,} treated, {control:,} control), so the order of the drops is "
            "largely chance. Give a larger `holdout`, or fix the drops with `order`."
        )
    elif fit.pe_none - fit.pe_unseen <= MIN_EXPLAINED * fit.pe_none:
        yield (
            f"The covariates barely predict the outcome: they explain under {MIN_EXPLAINED:.0%} of its "
            "variance on unseen rows, so the order of the drops is largely chance. Put known confounders "
            "in `exact`, and check the balance."
        )


def _loose_matches(record: Record, fit: HoldoutFit) -> Iterator[str]:
    highest = max(fit.pe_all, fit.pe_unseen) + MAX_LOST * fit.pe_none
    units = sum(level.treated + level.control for level in record.levels if level.step.pe > highest)
    matched = record.n_matched
    if units > MAX_MATCHED_LOOSELY * matched:
        yield (
            f"{units / matched:.0%} of the matched units were matched only after covariates that predict the "
            "outcome had been dropped. Their groups' own effects, and any uncorrected average, are unreliable. "
            "A smaller `epsilon` matches fewer units, more exactly."
        )


def _pooled_categories(record: Record, fit: HoldoutFit) -> Iterator[str]:
    plan = record.plan
    mostly = [j for j, share in fit.pooled.items() if share > MAX_POOLED and j not in plan.exact]
    if mostly:
        yield (
            f"Most rows of {show(plan.covariates[j].name for j in mostly)} are in categories too rare to "
            "learn from, which were pooled for prediction error. Such a covariate looks less important "
            "than it may be: if it matters, put it in `exact`."
        )
