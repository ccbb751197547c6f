"""Describes each column as a run would read it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from flamematch.core.read_options import ReadOptions
from flamematch.core.remarks import with_quote
from flamematch.core.source import Source
from flamematch.encoding.binning import moment
from flamematch.encoding.categories import Categories
from flamematch.encoding.columns import Column, summarise
from flamematch.encoding.covariates import MAX_CATEGORIES, is_measurement
from flamematch.encoding.identifiers import looks_like_id
from flamematch.encoding.planning import check_coded_columns
from flamematch.encoding.suspects import suspects_among, suspects_in
from flamematch.errors import InputError
from flamematch.reading.values.missing_codes import how_missing, means_missing
from flamematch.reading.values.spellings import is_listed


@dataclass(frozen=True)
class Description:
    name: Hashable
    type: str  # "number", "date", "duration", "category", "id", "empty" or "unusable"
    missing: int
    distinct: int
    binned: bool = False  # as a covariate, by default
    range: tuple[Any, Any] | None = None
    categories: dict[Any, int] = field(default_factory=dict)  # rows of each, unless it is binned or an id
    codes: dict[Any, float] = field(default_factory=dict)  # behind its value labels
    suspicious: list[Any] = field(default_factory=list)  # values that may mean missing
    notes: list[str] = field(default_factory=list)


def describe_columns(source: Source, read: ReadOptions) -> list[Description]:
    check_coded_columns(source, read)
    described = []
    for name, column in summarise(source, source.columns).items():
        found = _describe(column, read)
        if found.suspicious:
            option = how_missing(read, name, found.suspicious)
            found.notes.append(f"If the suspicious values mean missing, give {option}.")
        described.append(found)
    return described


def _describe(column: Column, read: ReadOptions) -> Description:
    summary = column.summary
    found = Description(column.name, summary.kind, column.n_missing, summary.distinct)
    if summary.kind == "unusable":
        return replace(found, notes=["It holds lists or other nested values."])
    if not summary.present:
        return replace(found, type="empty")
    if looks_like_id(column.source, column.name, summary):
        return replace(found, type="id")
    may_bin = not is_listed(column.name, read.text_columns)
    if summary.kind != "category":
        is_date = summary.kind == "date"
        low, high = (moment(end) if is_date else end for end in (summary.minimum, summary.maximum))
        found = replace(found, type="duration" if column.unit else summary.kind, range=(low, high))
        if may_bin and is_measurement(summary.distinct, summary.whole or is_date):
            return replace(found, binned=True, suspicious=[] if is_date else suspects_in(column))
    if summary.distinct > MAX_CATEGORIES:
        return found
    try:
        categories = Categories(column, read, codes=True)
    except InputError as error:
        return replace(found, type="unusable", notes=[str(error)])
    may_bin = may_bin and bool(column.label_codes or not summary.declared)
    return _with_categories(replace(found, codes=dict(column.label_codes)), categories, may_bin)


def _with_categories(found: Description, categories: Categories, may_bin: bool) -> Description:
    values = list(categories.counts)
    suspicious = [*suspects_among(categories.counts), *filter(means_missing, values)]
    found = replace(
        found,
        missing=categories.n_missing,
        distinct=len(values),
        suspicious=suspicious,
        notes=list(map(with_quote, categories.notes)),
    )
    if not values:
        return replace(found, type="empty")
    if all(isinstance(value, timedelta) for value in values):
        ends = (min(values).total_seconds(), max(values).total_seconds())
        found = replace(found, type="duration", range=ends)
        if may_bin and is_measurement(len(values), whole=True):
            return replace(found, binned=True)
    is_date = all(isinstance(value, datetime) for value in values)
    if is_date or all(type(value) in (int, float) for value in values):
        found = replace(found, type="date" if is_date else "number", range=(min(values), max(values)))
        if may_bin and is_measurement(len(values), is_date or all(value % 1 == 0 for value in values)):
            return replace(found, binned=True)
    return replace(found, categories=categories.counts)
