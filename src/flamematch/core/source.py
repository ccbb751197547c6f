"""A table as it is read, and what the encoding needs to know about it, wherever its rows are."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

Kind = Literal["number", "date", "category", "unusable"]
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
Codes = dict[Any, dict[Any, float]]


@dataclass(frozen=True)
class Table:
    """A frame, what was skipped or guessed to get it, and the code behind each label of a labelled column."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    codes: Codes = field(default_factory=dict)
    names: list[Hashable] | None = None  # of all columns, if the frame has only those that a run uses
    whole: Callable[[], pd.DataFrame] | None = None  # then this reads all of them, as they were at the time
    variable_labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Stream:
    """The values that `read_table` gives, in the same order. The batches can be read once."""

    batches: pa.RecordBatchReader
    notes: list[str]
    codes: Codes
    names: list[str]  # of all columns; the batches have only those that a run uses
    whole: Callable[[], Iterator[pd.DataFrame]] | None = None  # reads all of them, if that is more
    variable_labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class ColumnSummary:
    """One column over all rows. NULL and NaN are not values.

    A date counts as its seconds since 1970, on the clock of its own time zone.
    """

    kind: Kind  # text, booleans and declared categories are "category"; lists and the like are "unusable"
    present: int  # rows that have a value
    distinct: int
    whole: bool = False  # a number column whose values are all whole
    minimum: float = 0.0  # of a number or date column
    maximum: float = 0.0
    declared: tuple[Any, ...] = ()  # the categories that its type declares, in order, used or not
    is_ordered: bool = False  # its type says that the order of `declared` has a meaning
    zone: tzinfo | None = None  # of a date column that has one


class Condition(NamedTuple):
    """That a row has a value in a column, other than those `excluded`."""

    name: Hashable
    excluded: Collection[Any] = ()  # as `Source.value_counts` gives them
    is_positive: bool = False  # and that the value is above 0


def file_versions(paths: Sequence[Path]) -> list[tuple[int, int, int]]:
    """Each file's size, time and number, which change when it does. Empty if one is gone."""
    try:
        return [(s.st_size, s.st_mtime_ns, s.st_ino) for s in map(Path.stat, paths)]
    except OSError:
        return []


def as_ticks(series: pd.Series) -> tuple[np.ndarray, str]:
    """Return durations, or dates on their own clock since 1970, as whole numbers of a unit, and that unit."""
    times = (
        pd.DatetimeIndex(series).tz_localize(None) if series.dtype.kind == "M" else pd.TimedeltaIndex(series)
    )
    return times.asi8, times.unit


def plain_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return None if isinstance(value, float) and value != value else value  # Arrow keeps NaN apart from null


class Source(Protocol):
    """A table that answers questions about its columns without handing over its rows."""

    columns: list[Hashable]
    n_rows: int
    notes: list[str]  # what was merged, skipped or guessed in reading it
    label_codes: Codes  # for a column with value labels, the number behind each label
    variable_labels: Mapping[str, str]  # from a Stata, SPSS, SAS or R file: "Age at baseline" for `age`

    def summaries(self, names: Sequence[Hashable]) -> list[ColumnSummary]:
        """Called first with every column that the run may use, before the methods below."""

    def subset(self, conditions: Sequence[Condition]) -> "Source":
        """The rows that meet all the conditions. Ask for the `summaries` of a column before the rest."""

    def blank(self, name: Hashable, numbers: Sequence[float]) -> None:
        """From now on, take these values of a number column for missing."""

    def value_counts(self, name: Hashable) -> tuple[list[Any], list[int]]:
        """The distinct values, as plain Python objects in any order, and the rows that hold each."""

    def order_statistics(self, name: Hashable, ranks: np.ndarray) -> np.ndarray:
        """The values, as floats, at these rising ranks (from 0) of a number or date column."""
