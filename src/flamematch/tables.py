"""The result's tables as users see them."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.names import free_name, text_names
from flamematch.core.protocols import Relation, Status
from flamematch.core.record import Record
from flamematch.core.terms import (
    GROUP,
    LEVEL,
    OUTCOME,
    STATUS,
    TREATED,
    UNIT,
    Term,
    code,
)
from flamematch.inference.sample import CATE, MEANS, SIZES, VARIANCES, MatchedSample, once
from flamematch.methods import METHODS

STATUSES = pd.CategoricalDtype([status.name.lower() for status in Status])
_MAY_BE_ABSENT = {"group": GROUP, "level": LEVEL, "treated": TREATED}  # a negative number stands for none
Columns = dict[str, Term]


def _if_seen(sample: MatchedSample, **figures: Term) -> Columns:
    """Figures of the outcome, which are missing where units were matched without one."""
    if sample.record.plan.has_outcome:
        return figures
    return dict.fromkeys(figures, GROUP / 0)  # a division by 0 is missing


def _units(sample: MatchedSample) -> tuple[Relation, Columns]:
    units, own = sample.method.unit_columns(sample)
    columns = {"status": STATUS, **_MAY_BE_ABSENT, **_if_seen(sample, outcome=OUTCOME, cate=own["cate"])}
    return units, columns | {name: term for name, term in own.items() if name != "cate"}


def _groups(sample: MatchedSample) -> tuple[Relation, Columns]:
    return sample.matches.groups.join(sample.group_sums).join(sample.group_squares), {
        "group": GROUP,
        "level": LEVEL,
        "n_treated": SIZES[1].whole(),
        "n_control": SIZES[0].whole(),
        **_if_seen(
            sample,
            mean_treated=MEANS[1] + sample.origin,
            mean_control=MEANS[0] + sample.origin,
            cate=CATE,
            sd_bound=VARIANCES[1].sqrt() + VARIANCES[0].sqrt(),
        ),
        **sample.method.group_columns(sample.record),
    }


def unit_chunks(sample: MatchedSample) -> Iterator[pd.DataFrame]:
    units, terms = _units(sample)
    for coded in units.chunks(terms):
        columns = {
            "status": pd.Categorical.from_codes(coded["status"].to_numpy(), dtype=STATUSES, validate=False)
        }
        columns |= {name: _missing_if_negative(coded[name]) for name in _MAY_BE_ABSENT}
        columns |= {name: coded[name].to_numpy(copy=True) for name in terms if name not in columns}
        yield pd.DataFrame(columns, index=coded.index, copy=False)


def under_ids(sample: MatchedSample, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Yield chunks that have a row for each unit under the id column, if the run has one, in place of the index."""
    name = sample.record.plan.id_column
    ids = None
    start = 0
    for units in chunks:
        if ids is None and name not in (None, units.index.name):
            ids = pd.Index(joined(rows[[name]] for rows in sample.matches.user_rows())[name])
        yield units if ids is None else units.set_axis(ids[start : start + len(units)])
        start += len(units)


@once
def unit_names(sample: MatchedSample) -> pd.Index:
    """Return what each unit is called: its id, or else its label in the index."""
    return joined(under_ids(sample, sample.matches.units.chunks({"unit": UNIT}))).index


def group_chunks(sample: MatchedSample) -> Iterator[pd.DataFrame]:
    """A covariate that a group was not matched on is missing in its row."""
    record = sample.record
    groups, terms = _groups(sample)
    is_kept = _is_kept(record)
    codes = {f"x{j}": code(j) for j in range(len(record.plan.covariates))}
    for coded in groups.chunks(terms | codes):
        columns: dict[Hashable, Any] = {name: coded[name].to_numpy(copy=True) for name in terms}
        for j, name in enumerate(covariate_headers(record, terms)):
            shared = np.where(is_kept[j, columns["level"]], coded[f"x{j}"].to_numpy(np.int32), -1)
            labels = pd.Index(record.plan.covariates[j].labels, tupleize_cols=False)
            columns[name] = pd.Categorical.from_codes(shared, labels, validate=False)
        yield pd.DataFrame(columns, copy=False)


def labelled_terms(sample: MatchedSample, table: str) -> tuple[Relation, Columns]:
    """The "units" or the "groups" with labels in place of codes, for a database to write by itself."""
    if table == "units":
        units, terms = _units(sample)
        terms |= {name: term.where(term > -1).whole() for name, term in _MAY_BE_ABSENT.items()}
        return units, terms | {"status": STATUS.look_up(STATUSES.categories.tolist())}
    record = sample.record
    groups, terms = _groups(sample)
    names = text_names(covariate_headers(record, terms))
    is_kept = _is_kept(record).astype(int).tolist()
    for j, covariate in enumerate(record.plan.covariates):
        terms[names[j]] = code(j).look_up(_of_one_type(covariate.labels)).where(LEVEL.look_up(is_kept[j]))
    return groups, terms | {"level": LEVEL.whole()}


def _is_kept(record: Record) -> np.ndarray:
    """Return whether each covariate is matched on at each level, of shape (covariates, levels)."""
    is_kept = np.zeros((len(record.plan.covariates), len(record.levels)), bool)
    for number, level in enumerate(record.levels):
        is_kept[list(level.step.kept), number] = True
    return is_kept


def _of_one_type(labels: Sequence[Any]) -> list[Any]:
    kinds = set(map(type, labels))
    if kinds in ({int}, {bool}):
        return list(labels)
    if kinds <= {int, float}:
        return [float(label) for label in labels]
    return [str(label) for label in labels]


def covariate_headers(record: Record, ours: Collection[Hashable]) -> list[Hashable]:
    """The covariates' names beside our columns, where one that collides with ours gets a suffix."""
    names = [covariate.name for covariate in record.plan.covariates]
    taken = {*names, *ours}
    return [free_name(str(name), "_covariate", taken) if name in ours else name for name in names]


def group_effects(sample: MatchedSample) -> pd.DataFrame:
    """Return each group's number of `units` and its `cate`."""
    groups = sample.matches.groups.join(sample.group_sums)
    return joined(groups.chunks({"units": (SIZES[0] + SIZES[1]).whole(), "cate": CATE}))


def dropped_positions(record: Record) -> list[int]:
    """The covariates in the order in which they were first dropped."""
    return list(dict.fromkeys(j for level in record.levels for j in level.step.dropped))


def level_names(record: Record) -> list[str]:
    """What each level gave up, in a few words."""
    return [METHODS[record.method].level_name(record, level.step) for level in record.levels]


def levels_table(record: Record) -> pd.DataFrame:
    names = [covariate.name for covariate in record.plan.covariates]
    dropped = [[names[j] for j in level.step.dropped] for level in record.levels]
    shown = [_one_cell(some) for some in dropped]
    return pd.DataFrame(
        {
            "level": range(len(record.levels)),
            "dropped": pd.Series(shown, dtype=object),
            "pe": [level.step.pe for level in record.levels],
            "bf": [level.bf for level in record.levels],
            "units": [level.treated + level.control for level in record.levels],
            "treated": [level.treated for level in record.levels],
            "control": [level.control for level in record.levels],
            "groups": [level.groups for level in record.levels],
        }
    )


def _one_cell(names: list[Hashable]) -> Hashable:
    """Return a lone name as it is, several as text, and None for none."""
    if len(names) == 1:
        return names[0]
    return ", ".join(map(str, names)) or None


def _missing_if_negative(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    values = column.to_numpy(np.int64, copy=True)
    return pd.arrays.IntegerArray(values, values < 0)
