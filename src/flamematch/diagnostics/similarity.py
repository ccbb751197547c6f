"""How alike matched units are, one by one. Balance compares the arms' averages, which agree far sooner."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from flamematch.core.plan import Covariate
from flamematch.core.protocols import Relation, Status
from flamematch.core.record import Record
from flamematch.core.terms import GROUP, IS_OWN, STATUS, TREATED, UNIT, Term, code, column, measurement
from flamematch.diagnostics.balance import category_numbers, category_totals
from flamematch.inference.sample import IN_ARM, SIZES, MatchedSample, held, once

MAX_SHOWN = 10  # covariates


class Similarity(NamedTuple):
    """A matched treated unit beside one of its own controls, and beside a control drawn at random."""

    covariate: Hashable
    is_number: bool
    matched: float  # for a number, the root mean square difference; for a category, the share that agree
    at_random: float


def number_term(record: Record, j: int) -> Term | None:
    """Return covariate j's own number for each unit, or None if it is compared as a category."""
    covariate = record.plan.covariates[j]
    if j in record.plan.numbered:
        return measurement(j)
    is_declared_category = record.neighbours is not None and j in record.neighbours.categorical
    if covariate.edges is not None or covariate.size <= 2 or is_declared_category:
        return None
    by_code = category_numbers(covariate)
    return None if by_code is None else code(j).look_up(by_code.tolist())


@once
def similarity(sample: MatchedSample) -> list[Similarity]:
    """Return how alike the matches are on the most important covariates. Each matched treated unit counts once."""
    if sample.record.n_groups == 0:
        return []
    found = []
    for j in sample.record.ranking.order[:MAX_SHOWN]:
        covariate = sample.plan.covariates[j]
        number = number_term(sample.record, j)
        if number is None:
            found.append(Similarity(covariate.name, False, *_agreement(sample, j)))
        else:
            in_days = 1 / 86_400 if covariate.is_date else 1
            centred = (number - _typical(covariate)) * in_days
            found.append(Similarity(covariate.name, True, *_differences(sample, j, centred)))
    return found


def _agreement(sample: MatchedSample, j: int) -> tuple[float, float]:
    """Return the chance that a treated unit shares category j with one of its controls, and with any control."""
    totals = category_totals(sample)
    treated = totals["att"][j][:, 1]
    controls = totals["before"][j][:, 0]
    at_random = float(treated @ controls / (treated.sum() * controls.sum()))
    if _is_always_shared(sample.record, j):
        return 1.0, at_random
    cell_terms = {"cell_treated": IN_ARM[1] * IS_OWN, "cell_controls": IN_ARM[0]}
    with held(sample.matches.members.sum_by([GROUP, code(j)], **cell_terms)) as cells:
        agreeing = column("cell_treated") * column("cell_controls") / SIZES[0]
        terms = {"agreeing": agreeing, "treated": column("cell_treated")}
        sums = cells.join(sample.group_sums).totals(terms, {}).sum()
    return float(sums["agreeing"] / sums["treated"]), at_random


def _is_always_shared(record: Record, j: int) -> bool:
    """Return whether the members of every group have one code of covariate j."""
    return all(j in level.step.kept for level in record.levels if level.groups)


def _differences(sample: MatchedSample, j: int, number: Term) -> tuple[float, float]:
    """Return the root mean square difference between a treated unit and one of its controls, and any control.

    Over pairs, mean (a - b)^2 = mean a^2 - 2 mean a mean b + mean b^2. Units without the number are passed over.
    """
    units = sample.matches.units
    is_known = number.is_finite()
    keys = {"status": STATUS, "treated": TREATED}
    known_number = number.where(is_known)
    totals = units.totals(_powers(is_known, known_number), keys)
    controls = totals[(totals["status"] < Status.HOLDOUT) & (totals["treated"] == 0)].sum()

    if j in sample.plan.numbered:  # members have a unit's code, but not its number
        with held(units.sum_by([UNIT], known=is_known, value=known_number)) as values:
            powers = _powers(column("known"), column("value"))
            treated = _sums_over_treated(sample.matches.members.join(values), powers)
    elif _is_always_shared(sample.record, j):
        treated = totals[(totals["status"] == Status.MATCHED) & (totals["treated"] == 1)].sum()
        treated["squares"] = 0.0
    else:
        treated = _sums_over_treated(sample.matches.members, _powers(is_known, known_number))

    if not treated["known"]:
        return math.nan, math.nan
    treated /= treated["known"]
    controls /= controls["known"]
    at_random = treated["second"] - 2 * treated["first"] * controls["first"] + controls["second"]
    is_rounding = treated["squares"] <= 1e-12 * at_random
    return 0.0 if is_rounding else math.sqrt(max(treated["squares"], 0)), math.sqrt(max(at_random, 0))


def _typical(covariate: Covariate) -> float:
    """Return a number near the covariate's own, so that squares about it lose no digits."""
    numbers = np.array(category_numbers(covariate) if covariate.edges is None else covariate.edges, float)
    finite = numbers[np.isfinite(numbers)]
    return float(np.median(finite)) if len(finite) else 0.0


def _powers(is_known: Term, value: Term) -> dict[str, Term]:
    return {"known": is_known, "first": value, "second": value**2}


def _sums_over_treated(members: Relation, powers: dict[str, Term]) -> pd.Series:
    """Sum the powers over the treated whose own group has a control with the number.

    `squares` is the sum of each one's mean squared difference from those controls.
    """
    sides = {"treated": IN_ARM[1] * IS_OWN, "control": IN_ARM[0]}
    of_group = {
        f"{side}_{name}": flag * power for side, flag in sides.items() for name, power in powers.items()
    }
    control_mean = column("control_first") / column("control_known")
    control_square = column("control_second") / column("control_known")
    squares = (
        column("treated_second")
        - column("treated_first") * control_mean * 2
        + column("treated_known") * control_square
    )
    terms = {name: column(f"treated_{name}").where(column("control_known") > 0) for name in powers}
    with held(members.sum_by([GROUP], **of_group)) as groups:
        return groups.totals(terms | {"squares": squares}, {}).sum()
