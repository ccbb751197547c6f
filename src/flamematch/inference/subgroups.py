"""Divides the units into subgroups, by any column of the data or by two.

A method finds effects for each value of a code column, `xJ`. A covariate has one already. Any other division is put
beside the units as one more such column, so that every method and every engine serves it unchanged.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.options import Options
from flamematch.core.plan import Covariate, Plan
from flamematch.core.protocols import Relation
from flamematch.core.source import Table
from flamematch.core.terms import GROUP, LEVEL, UNIT, Term, as_term, code, column
from flamematch.core.workers import Workers
from flamematch.encoding.categories import ValueNotes
from flamematch.encoding.columns import Column, Header
from flamematch.encoding.covariates import CovariatePlanner
from flamematch.engines.bit.frame import FrameSource
from flamematch.errors import InputError, show
from flamematch.inference.levels import at_levels, matching_levels
from flamematch.inference.other_outcomes import about
from flamematch.inference.sample import MatchedSample, held, once
from flamematch.reading.values.spellings import is_listed

CROSSED = ":"  # between two names, as in R's formulas
LEVEL_NAME = "level"  # divides by the level of the match, unless the table has such a column
MAX_SUBGROUPS = 10_000  # from anything but one covariate


@dataclass(frozen=True, eq=False)
class Subgroups:
    undivided: MatchedSample  # with the outcome that is asked about
    sample: MatchedSample  # the same, with the code column
    by: int  # the J of that column
    index: pd.Index  # what each code stands for
    unadjusted: tuple[Hashable, ...]  # the dividing columns that are not covariates
    levels: tuple[int, ...] = ()  # if the subgroups are levels of the search

    @property
    def names(self) -> list[Hashable]:
        return list(self.index.names)


def divide(sample: MatchedSample, columns: Any, outcome: Hashable) -> Subgroups:
    """Return the subgroups of one column, or of two, which come as a list or as "first:second"."""
    answering = about(sample, outcome)
    covariates = answering.plan.covariates
    added = len(covariates)
    asked = columns[0] if isinstance(columns, list) and len(columns) == 1 else columns
    is_level = isinstance(asked, str) and asked == LEVEL_NAME
    if is_level and not is_listed(asked, map(str, column_names(sample))):
        levels = tuple(matching_levels(sample.record))
        index = pd.Index(list(levels), name=LEVEL_NAME)
        return Subgroups(answering, _with_cells(answering, _level_cells(sample)), added, index, (), levels)

    names = _find_columns(sample, columns)
    position_of = {covariate.name: j for j, covariate in enumerate(covariates)}
    unadjusted = tuple(name for name in names if name not in position_of)
    if len(names) == 1 and not unadjusted:
        j = position_of[names[0]]
        return Subgroups(answering, answering, j, _index([covariates[j]]), ())
    factors, cells = _cells(sample, names, outcome)
    return Subgroups(answering, _with_cells(answering, cells), added, _index(factors), unadjusted)


def parts(subgroups: Subgroups) -> Iterator[Subgroups]:
    """Yield divisions that between them answer for every subgroup once.

    That is the division itself, unless it is by level and with replacement. A unit's weight as a partner then belongs
    to several subgroups, so each level is a division of its own.
    """
    if not (subgroups.levels and subgroups.sample.record.replace):
        yield subgroups
        return
    for k, level in enumerate(subgroups.levels):
        with held(_with_code(at_levels(subgroups.undivided, level, level), GROUP * 0 + k)) as part:
            yield replace(subgroups, sample=part)


@once
def _level_cells(sample: MatchedSample) -> Relation:
    """An unmatched unit counts in no subgroup's effect, so any code will do for it."""
    codes = np.searchsorted(matching_levels(sample.record), np.arange(-1, len(sample.record.levels)))
    return sample.matches.units.sum_by([UNIT], subgroup_cell=(LEVEL + 1).whole().look_up(codes.tolist()))


def _find_columns(sample: MatchedSample, asked: Any) -> tuple[Hashable, ...]:
    covariates = [covariate.name for covariate in sample.plan.covariates]
    try:
        names = _find_among(covariates, asked)
    except InputError:
        names = _find_among(column_names(sample), asked)
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise InputError(
            f"Subgroups come from one column, or from two different ones, not from {list(names)!r}."
        )
    return names


def _find_among(columns: list[Hashable], asked: Any) -> tuple[Hashable, ...]:
    """A tuple, or text with a colon, is one column's name if there is such a column."""
    parts = [asked]
    if isinstance(asked, list) or (isinstance(asked, tuple) and asked not in columns):
        parts = list(asked)
    elif isinstance(asked, str) and asked not in columns:
        parts = list(asked.split(CROSSED))
    return tuple(Header(columns).find(name, "subgroup column") for name in parts)


@once
def column_names(sample: MatchedSample) -> list[Hashable]:
    return sample.matches.column_names()


def _with_code(sample: MatchedSample, codes: Term) -> MatchedSample:
    """Return the sample with one more code column, which follows the covariates'."""
    name = code(len(sample.plan.covariates)).detail
    return sample.revised(lambda rows: rows.assign(**{name: codes.whole()}))


def _with_cells(sample: MatchedSample, cells: Relation) -> MatchedSample:
    divided = _with_code(sample.revised(lambda rows: rows.join(cells)), column("subgroup_cell"))
    # The groups and the weights are the same, and need not be summed again.
    divided.group_sums = sample.group_sums
    divided.partner_weights = sample.partner_weights
    return divided


@once
def _cells(
    sample: MatchedSample, names: tuple[Hashable, ...], outcome: Hashable
) -> tuple[list[Covariate], Relation]:
    """Return the dividing columns, and each unit's `subgroup_cell`, which numbers the combinations of their codes.

    What is remembered must not refer to the sample, or a result that is let go would keep its tables for a while.
    """
    plan = about(sample, outcome).plan
    position_of = {covariate.name: j for j, covariate in enumerate(plan.covariates)}
    factors = []
    cell = as_term(0)
    for name in names:
        if name in position_of:
            factor = plan.covariates[position_of[name]]
            codes = code(position_of[name])
        else:
            _check_role(plan, sample.plan, name)
            factor, of_units = _coded(joined(rows[[name]] for rows in sample.matches.user_rows()))
            codes = UNIT.look_up(of_units.tolist())
        factors.append(factor)
        cell = cell * factor.size + codes
    count = math.prod(factor.size for factor in factors)
    if count > MAX_SUBGROUPS:
        raise InputError(f"{show(names)} would give {count:,} subgroups, and the most is {MAX_SUBGROUPS:,}.")
    return factors, sample.matches.units.sum_by([UNIT], subgroup_cell=cell)


def _coded(rows: pd.DataFrame) -> tuple[Covariate, np.ndarray]:
    """Return the categories or bins of a table's one column, as a covariate has them by default, and each row's."""
    (name,) = rows.columns
    source = FrameSource(Table(rows), Workers(1))
    found = Column((source,), (name,), tuple(source.summaries([name])))
    if found.kind == "unusable":
        raise InputError(f"The column {name!r} holds lists or the like, which cannot define subgroups.")
    options = Options(treatment=None, outcome=name)
    factor = CovariatePlanner(options, {}, (), ValueNotes()).plan(found)
    slots, code_of_slot = source[name].coded(factor)
    return factor, code_of_slot[slots].astype(np.int64)


def _check_role(plan: Plan, original: Plan, name: Hashable) -> None:
    roles = {original.outcome.name: "an outcome", plan.outcome.name: "the outcome"}
    if plan.uptake is None:
        roles[plan.treatment.name] = "the treatment"
    else:
        roles[plan.treatment.name] = "the instrument"
        roles[plan.uptake.name] = "the treatment"
    if name in roles:
        raise InputError(
            f"{name!r} is {roles[name]}, so it cannot define subgroups. Choose a column that was measured before "
            "the treatment."
        )


def _index(factors: Sequence[Covariate]) -> pd.Index:
    levels = [pd.Index(factor.labels, name=factor.name, tupleize_cols=False) for factor in factors]
    if len(levels) == 1:
        return levels[0]
    codes = np.indices([len(level) for level in levels]).reshape(2, -1)
    return pd.MultiIndex(levels, codes, names=[level.name for level in levels])
