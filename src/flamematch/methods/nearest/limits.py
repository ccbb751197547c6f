"""What rules a match out, however near it is: exact covariates, missing values that never match, and calipers."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from flamematch.core.decisions import Decision, below
from flamematch.core.plan import Plan
from flamematch.core.record import Level, RowCounts
from flamematch.core.remarks import UnitNote
from flamematch.core.source import Source
from flamematch.encoding.columns import Header
from flamematch.errors import InputError
from flamematch.inference.sample import is_target
from flamematch.methods.nearest.options import SCORE_KEY, NearestOptions, checked_score_caliper
from flamematch.methods.nearest.sets import Caliper
from flamematch.methods.nearest.units import covariate_numbers
from flamematch.methods.nearest.wording import ROLES

_SECONDS_A_DAY = 86_400
_ROUNDING = 4 * np.finfo(float).eps  # of a value: 0.4 and 0.1 must lie within a caliper of 0.3


def resolved(request: NearestOptions, plan: Plan, data: Source) -> NearestOptions:
    """Return the request with the score's caliper set apart, and the others' `widths`, in seconds for a time."""
    names = [covariate.name for covariate in plan.covariates]
    asked = dict(request.calipers)
    score_caliper = request.score_caliper
    score_keys = [SCORE_KEY] if plan.propensity is None else [SCORE_KEY, plan.propensity.name]
    for key in [key for key in score_keys if key in asked and key not in names]:
        score_caliper = checked_score_caliper(asked.pop(key))
    found = Header(names, "list of covariates").find_all(list(asked), "covariate with a caliper")
    durations = [note.column for note in data.notes if isinstance(note, UnitNote)]
    widths = {}
    for name, width in zip(found, asked.values(), strict=True):
        j = names.index(name)
        is_date = plan.covariates[j].is_date
        if not isinstance(width, timedelta):
            widths[j] = float(width) * _SECONDS_A_DAY if is_date else float(width)
        elif is_date or name in durations:
            widths[j] = width.total_seconds()
        else:
            raise InputError(f"{name!r} holds no dates or durations, so its caliper must be a number.")
    return replace(request, score_caliper=score_caliper, widths=dict(sorted(widths.items())))


def exact_strata(rows: pd.DataFrame, plan: Plan) -> np.ndarray:
    """Return a number from 0 for each combination of the exact covariates, and -1 for a row that matches nobody."""
    strata = np.zeros(len(rows), np.int64)
    for j in plan.exact:
        strata, _ = pd.factorize(strata * plan.covariates[j].size + rows[f"x{j}"].to_numpy(np.int64))
    for j, covariate in enumerate(plan.covariates):
        if plan.keeps_missing_apart(covariate):
            strata[rows[f"x{j}"].to_numpy() == covariate.missing_code] = -1
    return strata


def calipers(request: NearestOptions, rows: pd.DataFrame, plan: Plan, logits: np.ndarray) -> list[Caliper]:
    """Return the calipers. That on the score is in standard deviations of the logit over all eligible units."""
    found = []
    if request.score_caliper is not None:
        found.append(Caliper(logits, request.score_caliper * float(logits.std(ddof=1))))
    for j, width in request.widths.items():
        numbers = covariate_numbers(rows, plan, j)
        if numbers is None:
            raise InputError(
                f"A caliper needs numbers or dates, and {plan.covariates[j].name!r} holds categories. "
                "To make matched units agree on it, name it in `exact`."
            )
        is_finite = np.isfinite(numbers)
        values = np.where(is_finite, numbers, 0)
        found.append(Caliper(values, width + _rounding(values, width)))
        if not is_finite.all():  # a missing or infinite value is near only to another such
            kinds = np.nan_to_num(np.where(is_finite, 0, numbers), nan=1, posinf=2, neginf=3)
            found.append(Caliper(kinds, 0.0))
    return found


def _rounding(values: np.ndarray, width: float) -> float:
    """Return how much further apart than the width two values may seem, at the precision that they are stored in.

    Values too large for the width to mean anything, such as a fill value of 1e36, are passed over.
    """
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all() and (values % 1).any()
    roundings = np.abs(values) * (np.finfo(np.float32).eps if is_single else _ROUNDING)
    return float(roundings[roundings <= width / 100].max(initial=0))


def clusters_apart(rows: pd.DataFrame, plan: Plan) -> tuple[list[Caliper], list[Decision]]:
    """Keep a unit from its own cluster where no covariate varies within clusters, as with one row for each visit."""
    exact = [plan.covariates[j].name for j in plan.exact]
    if "cluster" not in plan.design or plan.design["cluster"].name in exact:
        return [], []
    clusters = rows.groupby("cluster")
    if clusters["treated"].nunique().max() < 2:
        return [], []
    names = [f"v{j}" if j in plan.numbered else f"x{j}" for j in range(len(plan.covariates))]
    decision = below("other_clusters", (clusters[names].nunique().max() > 1).sum(), 1)
    apart = [Caliper(rows["cluster"].to_numpy(float), -0.5)] if decision.is_taken else []
    return apart, [decision]


def calipers_in_words(request: NearestOptions, plan: Plan) -> str:
    """Return the calipers on covariates, as in "5 on age and 30 days on admitted"."""
    phrases = []
    for j, width in request.widths.items():
        covariate = plan.covariates[j]
        shown = f"{width / _SECONDS_A_DAY:g} days" if covariate.is_date else f"{width:g}"
        phrases.append(f"{shown} on {covariate.name}")
    return " and ".join(phrases)


def stop_reason(request: NearestOptions, plan: Plan, counts: RowCounts, level: Level, is_apart: bool) -> str:
    """Return a sentence on who was matched, and on what kept the rest apart."""
    left = [counts.control - level.control, counts.treated - level.treated]
    whom = "ate" if request.algorithm == "full" else request.estimand
    served, partner, _ = ROLES[whom]
    if not (is_target(whom) * left).any():
        return f"Every eligible {served} is matched."
    can_run_out = not request.replace and request.algorithm != "full"
    if can_run_out and not all(left):
        remedy = "Matching with replacement (`replace`)" if request.algorithm == "greedy" else "Full matching"
        return f"The {partner}s are used up. {remedy} would match more {served}s."
    conditions = []
    if request.score_caliper is not None or request.widths:
        conditions.append("within the caliper")
    if plan.exact:
        conditions.append("equal on the covariates in `exact`")
    if any(map(plan.keeps_missing_apart, plan.covariates)):
        conditions.append("comparable, as a missing value never matches")
    if is_apart:
        conditions.append("in another cluster")
    if can_run_out and level.groups:
        conditions.append("still free")
    wanted = " and ".join(conditions)
    if level.groups == 0:
        return f"Nobody was matched: no {partner} is {wanted}. Loosen these conditions."
    return f"The other {served}s have no {partner} that is {wanted}."
