"""The checks of the input that need rows. They run for every method, on a seeded sample, and stop the run."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from flamematch.core.checks import refuse_unless_allowed
from flamematch.core.decisions import Decision, above
from flamematch.core.plan import Plan
from flamematch.core.workers import numpy_pools, one_blas_thread
from flamematch.errors import show
from flamematch.inference.effects import is_corrected
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample, once
from flamematch.inference.shown import was_shown
from flamematch.nuisance import tuning
from flamematch.nuisance.missing import missing_bias
from flamematch.nuisance.predictors import choose_predictors, predictor_matrix
from flamematch.nuisance.repeats import find_crossed_copies, find_repeats, share_repeated
from flamematch.nuisance.rows import arm_sizes, draw_rows
from flamematch.nuisance.training import Rows

MIN_CHECKED_ROWS = 2_000
CHECKED_PER_ROOT_ROW = 15  # 15 sqrt(n) rows hold about 100 pairs from a table in which all rows repeat
MAX_REGRESSORS = 200  # those most correlated with the outcome
MAX_REBUILDING = 8  # covariates that are tried together
MAX_UNEXPLAINED = 0.001  # of a rebuilt outcome's variance, which leaves room for rounding in the file
MIN_ROWS_TO_REBUILD = 30
MIN_COMPLETE = 0.8  # of the rows of a column that is part of a formula
MAX_MISSING_BIAS = 0.1  # in standard deviations of the outcome, the usual bound on a standardised difference


class Findings(NamedTuple):
    decisions: list[Decision]
    notes: list[str]  # one for each check that was overruled


@dataclass(frozen=True)
class _Rows(Rows):
    """Here a category has more than two values, in no order."""

    frame: pd.DataFrame
    owners: np.ndarray  # by predictor: its covariate


def checking_rate(n_rows: int) -> float:
    """Return the share of the rows that the checks read. It is the same in both arms, since repeats may cross them."""
    return min(max(MIN_CHECKED_ROWS, CHECKED_PER_ROOT_ROW * math.sqrt(n_rows)) / n_rows, 1.0)


def check_input(frame: pd.DataFrame, plan: Plan, rate: float, allow: Collection[str]) -> Findings:
    """Raise an `InputError` for the first check that fails on these rows, unless `allow` names it."""
    findings = Findings([], [])
    treated = frame["treated"].to_numpy(np.intp)
    if not 0 < treated.sum() < len(treated):
        return findings
    predictors = choose_predictors(plan.covariates)
    rows = _Rows(
        frame=frame,
        matrix=predictor_matrix(predictors, frame),
        owners=np.array([predictor.owner for predictor in predictors]),
        is_category=np.array([p.is_category and plan.covariates[p.owner].size > 2 for p in predictors]),
        treated=treated,
        outcome=frame["outcome"].to_numpy(float),
    )
    with one_blas_thread(numpy_pools()):
        for decision, message in _checks(rows, plan, rate):
            findings.decisions.append(decision)
            if decision.is_taken:
                findings.notes.append(refuse_unless_allowed(decision.name, message, allow))
    return findings


def check_later(sample: MatchedSample, question: Question) -> Findings:
    """Run the checks that the run could not: those of another outcome, and those whose rows were to stay put."""
    other = about(sample, question.outcome)
    is_checked = (other is sample and sample.record.is_checked) or was_shown(sample.record.shown, question)
    reads_rows = is_corrected(sample, question) or sample.method.plain_uses_model
    if is_checked or (sample.matches.keeps_rows and not reads_rows):
        return Findings([], [])
    return _checked(other)


@once
def _checked(sample: MatchedSample) -> Findings:
    record = sample.record
    rate = checking_rate(int(arm_sizes(sample.matches.units).sum()))
    frame = draw_rows(sample.matches.units, record.plan, np.array([rate, rate]))
    return check_input(frame, record.plan, rate, record.allow)


def _checks(rows: _Rows, plan: Plan, rate: float) -> Iterator[tuple[Decision, str]]:
    has_outcome = np.ptp(rows.outcome) > 0 and len(rows.outcome) >= MIN_ROWS_TO_REBUILD
    spreads = _linear_parts(rows) if has_outcome else np.zeros(len(rows.owners))
    if has_outcome:
        yield _rebuilt_outcome(rows, plan, spreads)
    yield _repeated_rows(rows, plan, rate)
    if has_outcome and plan.numbered:
        yield _missing_confounder(rows, plan, spreads)


def _linear_parts(rows: _Rows) -> np.ndarray:
    """Return, by predictor, the size of its standardised coefficient in a regression of the outcome, or 0."""
    spreads = np.zeros(len(rows.owners))
    numbers = np.flatnonzero(~rows.is_category)
    every = _standardised(np.vstack([rows.outcome, rows.treated, rows.matrix.T[numbers]]))
    y = every[0]
    strongest = np.argsort(-np.abs(every[2:] @ y), kind="stable")[: min(MAX_REGRESSORS, len(y) // 3)]
    x = every[[*(strongest + 2), 1]]
    coefficients = np.linalg.solve(x @ x.T + 1e-6 * np.eye(len(x)), x @ y)
    spreads[numbers[strongest]] = np.abs(coefficients[:-1])
    return spreads


def _standardised(x: np.ndarray) -> np.ndarray:
    """Give each row of x a mean of 0 and a variance of 1, in place. A value that is not finite becomes 0."""
    is_unknown = ~np.isfinite(x)
    x[is_unknown] = 0
    x *= 1 / np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-300)  # so that no square overflows
    n_known = np.maximum(x.shape[1] - np.count_nonzero(is_unknown, axis=1), 1)
    x -= (x.sum(axis=1) / n_known)[:, None]
    x[is_unknown] = 0
    spreads = np.sqrt(np.vecdot(x, x) / n_known)
    x *= 1 / np.where(spreads > 1e-13, spreads, np.inf)[:, None]
    return x


def _rebuilt_outcome(rows: _Rows, plan: Plan, spreads: np.ndarray) -> tuple[Decision, str]:
    """The outcome is a sum, or a product, of some covariates, as a change is of the values before and after."""
    columns = np.argsort(-spreads, kind="stable")[:MAX_REBUILDING]
    columns = columns[spreads[columns] > 0]
    forms = [(rows.matrix[:, columns], rows.outcome)]
    if (rows.outcome > 0).all():
        with np.errstate(divide="ignore", invalid="ignore"):
            forms.append((np.log(rows.matrix[:, columns]), np.log(rows.outcome)))
    least = 1.0
    for x, y in forms:
        places = np.flatnonzero(np.isfinite(x).mean(axis=0) > MIN_COMPLETE).tolist()
        unexplained, is_rebuilt = _rebuilds(x[:, places], y, rows.treated)
        least = min(least, unexplained)
        if not is_rebuilt:
            continue
        for place in reversed(places.copy()):
            others = [k for k in places if k != place]
            if _rebuilds(x[:, others], y, rows.treated)[1]:
                places = others
        names = tuple(plan.covariates[j].name for j in np.unique(rows.owners[columns[places]]))
        return Decision("rebuilt_outcome", unexplained, MAX_UNEXPLAINED, True, names), (
            f"The outcome {plan.outcome.name!r} can be rebuilt from {show(names)}, so no effect is left to find. List "
            "the `covariates` without whichever was measured after treatment."
        )
    return Decision("rebuilt_outcome", least, MAX_UNEXPLAINED, False), ""


def _rebuilds(x: np.ndarray, y: np.ndarray, treated: np.ndarray) -> tuple[float, bool]:
    """Return the share of y's variance that x leaves, and whether that is next to none, with no need of treatment."""
    is_complete = np.isfinite(x).all(axis=1)
    if x.shape[1] == 0 or is_complete.sum() < max(MIN_ROWS_TO_REBUILD, len(y) / 2):
        return 1.0, False
    every = _standardised(np.vstack([y, treated, x.T]).compress(is_complete, axis=1))
    both, x = every[:2].T, every[2:].T
    if not both[:, 0].any():
        return 1.0, False
    of_outcome, of_treatment = (both - x @ np.linalg.lstsq(x.T @ x, x.T @ both)[0]).T
    unexplained = float(np.mean(of_outcome**2))
    if np.mean(of_treatment**2) < 1e-6:  # x restates the treatment, whose effect may be what it explains
        return unexplained, False
    z = abs(of_outcome @ of_treatment) / max(of_outcome.std() * of_treatment.std(), 1e-300) / len(x) ** 0.5
    return unexplained, unexplained < 1e-12 or (unexplained < MAX_UNEXPLAINED and z < tuning.STRONG_FACTOR_Z)


def _repeated_rows(rows: _Rows, plan: Plan, rate: float) -> tuple[Decision, str]:
    units = find_crossed_copies(rows)
    message = (
        "Rows of one arm recur in the other, with the same covariates and outcome, as when the treated are left in "
        "the table that the controls come from. Remove them from the arm that they were not in."
    )
    if units is None and "cluster" not in plan.design:
        units = find_repeats(rows, lambda: _propensity(rows.frame, plan), rate)
        message = (
            "Rows repeat a unit: they share their values and their arm far beyond chance, so an interval would be too "
            "narrow. If they are visits of one person or members of one group, name that column as `cluster`. If they "
            "are stacked imputations, run each table and `pool` the results. If a join copied them, remove the copies."
        )
    min_share = tuning.MIN_REPEATED_SHARE * rate
    return Decision("repeated_rows", share_repeated(units), min_share, units is not None), message


def _propensity(frame: pd.DataFrame, plan: Plan) -> np.ndarray:
    from flamematch.nuisance.fitting import linear_propensity_scores

    return linear_propensity_scores(frame, plan)


def _missing_confounder(rows: _Rows, plan: Plan, spreads: np.ndarray) -> tuple[Decision, str]:
    by_covariate = np.bincount(rows.owners, spreads)
    biases = {j: missing_bias(rows.frame, plan, j, by_covariate[j]) for j in plan.numbered}
    names = [plan.covariates[j].name for j, bias in biases.items() if bias > MAX_MISSING_BIAS]
    decision = above("missing_confounder", max(biases.values()), MAX_MISSING_BIAS, names)
    return decision, (
        f"Many values are missing in {show(names)}, which bears on both treatment and outcome, so the effect could be "
        f"biased by {decision.statistic:.2f} standard deviations of the outcome. Impute it several times and `pool` "
        "the results, or leave those rows out with missing='drop' (--missing drop)."
    )
