"""The same matches, with another column as the outcome."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.plan import Plan
from flamematch.core.protocols import Relation, Status
from flamematch.core.source import Table
from flamematch.core.terms import (
    GROUP,
    STATUS,
    TREATED,
    UNIT,
    as_term,
    column,
)
from flamematch.core.workers import Workers
from flamematch.encoding.binary import plan_later_outcome
from flamematch.encoding.columns import Column, Header
from flamematch.engines.bit.frame import FrameSource
from flamematch.errors import InputError, suggest
from flamematch.inference.sample import IS_CONTROL, IS_MATCHED, IS_TREATED, MatchedSample, once, total
from flamematch.nuisance.rows import arm_sizes
from flamematch.reading.values.spellings import is_listed

_VALUE = column("other_outcome")
_IS_KNOWN = column("has_other_outcome")


def about(sample: MatchedSample, outcome: Hashable) -> MatchedSample:
    """Return the sample with the column `outcome` as its outcome. None stands for the one that it has."""
    if outcome in (None, sample.plan.outcome.name):
        return sample
    return _with_outcome(sample, outcome)


@once
def _with_outcome(sample: MatchedSample, name: Hashable) -> MatchedSample:
    plan = sample.plan
    rows = joined(rows[[_find(rows, name)]] for rows in sample.matches.user_rows())
    name = rows.columns[0]
    if name == plan.outcome.name:
        return sample
    _check_role(plan, name)
    source = FrameSource(Table(rows), Workers(1))
    status = joined(sample.matches.units.chunks({"status": STATUS}))["status"].to_numpy()
    in_study = FrameSource(Table(rows[status != Status.EXCLUDED]), Workers(1))
    outcome, notes = plan_later_outcome(Column.of(source, name), in_study, sample.record.allow)
    units, members = _with_values(sample, source[name].numbered(outcome.lookup))
    kept = round(total(units, IS_MATCHED))
    if kept == 0 and (sample.record.n_groups or not arm_sizes(units).all()):
        raise InputError(f"No group has both a treated unit and a control with a value of {name!r}.")

    notes += sample.method.other_outcome_notes(sample.record, name)
    if kept < sample.record.n_matched:
        notes.append(
            f"{sample.record.n_matched - kept:,} matched units are left out of the effect on {name!r}, since they "
            "have no value for it, or nobody in the other arm of their group has one."
        )
    plan = replace(
        plan,
        outcome=outcome,
        notes=(*plan.notes, *notes),
        role_notes=(*plan.role_notes, *notes),
    )
    return sample.with_rows(units, members, replace(sample.record, plan=plan, fit=None))


def _find(rows: pd.DataFrame, name: Hashable) -> Hashable:
    if not is_listed(name, rows.columns):
        raise InputError(
            f"The result holds no column {name!r} (the outcome). {suggest(name, rows.columns)} If `nearest` fetched "
            "the rows from a database, it took only the columns in use: run it again with this `outcome`."
        )
    return Header(rows.columns.tolist()).find(name, "outcome")


def _with_values(sample: MatchedSample, values: np.ndarray) -> tuple[Relation, Relation]:
    """Return the units and the members, with each unit's entry in `values` as its outcome.

    A unit whose value is missing is excluded, and a group that so loses an arm matches nobody.
    """
    value = UNIT.look_up(values.tolist())
    is_known = value.is_finite()
    known = sample.matches.units.sum_by(
        [UNIT], other_outcome=value.where(is_known), has_other_outcome=is_known
    )

    arm_if_known = TREATED.where(_IS_KNOWN, -1).whole()
    members = sample.matches.members.join(known).assign(outcome=_VALUE, treated=arm_if_known)
    sizes = members.sum_by([GROUP], left_0=IS_CONTROL, left_1=IS_TREATED)
    has_lost_partners = IS_MATCHED * (column("left_0") * column("left_1")).equals(0)
    status_if_known = as_term(int(Status.UNMATCHED)).where(has_lost_partners, STATUS)
    status = status_if_known.where(_IS_KNOWN, int(Status.EXCLUDED)).whole()
    units = sample.matches.units.join(known).join(sizes)
    return units.assign(outcome=_VALUE.where(_IS_KNOWN), status=status), members


def _check_role(plan: Plan, name: Hashable) -> None:
    roles = {covariate.name: "a covariate" for covariate in plan.covariates}
    roles |= {
        c.name: "part of the design" for c in (plan.treatment, *plan.carried.values(), plan.propensity) if c
    }
    if name in roles:
        raise InputError(
            f"{name!r} is {roles[name]} of this match, so it cannot be an outcome. "
            "List the `covariates` without it, if it came after the treatment."
        )
