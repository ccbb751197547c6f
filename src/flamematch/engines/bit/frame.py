"""A pandas frame as a source: each column's values, counted once and kept as small integers."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.plan import Covariate, code_dtype
from flamematch.core.source import TICKS_PER_SECOND, ColumnSummary, Condition, Table, as_ticks, plain_value
from flamematch.core.workers import Workers
from flamematch.engines.bit.columns import count_bytes

_GLANCE = 512  # rows looked at to guess whether a column is continuous


@dataclass(frozen=True)
class Slots:
    """A column as `values[slots]`, where a value of None is missing."""

    slots: np.ndarray
    values: list[Any]
    counts: list[int]


class FrameColumn:
    def __init__(self, series: pd.Series) -> None:
        dtype = series.dtype
        is_foreign = isinstance(dtype, np.dtype) and not dtype.isnative  # pandas hashes only this byte order
        self.series = series.astype(dtype.newbyteorder("=")) if is_foreign else series
        self._kind = "O" if isinstance(dtype, pd.CategoricalDtype) else dtype.kind
        self._is_plain_integer = isinstance(dtype, np.dtype) and dtype.kind in "iu"

    def summarise(self) -> ColumnSummary:
        if self._kind in "iuf" and (self._small_integers or not self._seems_continuous()):
            values, counts = self.value_counts()
            whole = self._kind != "f" or all(value % 1 == 0 for value in values)
            low = min(values, default=0)
            high = max(values, default=0)
            return ColumnSummary("number", sum(counts), len(values), whole, low, high)
        if self._kind in "iufMm":
            ordered = self.ordered
            if len(ordered) == 0:
                return ColumnSummary("number", 0, 0)
            is_date = self._kind == "M"
            distinct = int(np.count_nonzero(ordered[1:] != ordered[:-1])) + 1
            whole = not is_date and bool(
                np.isfinite(ordered[[0, -1]]).all() and (ordered == ordered.round()).all()
            )
            low = float(ordered[0])
            high = float(ordered[-1])
            summary = ColumnSummary("date" if is_date else "number", len(ordered), distinct, whole, low, high)
            return replace(summary, zone=self.series.dt.tz) if is_date else summary
        try:
            values, counts = self.value_counts()
        except (TypeError, NotImplementedError):  # values that cannot be hashed
            return ColumnSummary("unusable", len(self.series), 0)
        dtype = self.series.dtype
        summary = ColumnSummary("category", sum(counts), len(values))
        if isinstance(dtype, pd.CategoricalDtype):
            return replace(summary, declared=tuple(dtype.categories.tolist()), is_ordered=bool(dtype.ordered))
        return summary

    def value_counts(self) -> tuple[list[Any], list[int]]:
        held = self._slots
        used = [slot for slot, count in enumerate(held.counts) if count and held.values[slot] is not None]
        return [held.values[slot] for slot in used], [held.counts[slot] for slot in used]

    def numbers(self) -> np.ndarray:
        """A copy as floats, with NaN for missing. Dates, on their own clock, and durations are in seconds."""
        if self._kind not in "Mm":
            return self.series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        ticks, unit = as_ticks(self.series)
        # Divided as SQL does it. How pandas's `total_seconds` rounds depends on its version.
        return np.where(self.series.isna(), np.nan, ticks / TICKS_PER_SECOND[unit])

    def recode(self, lookup: Mapping[Any, Any], otherwise: Any, dtype: Any) -> np.ndarray:
        table = np.array([lookup.get(value, otherwise) for value in self._slots.values], dtype)
        return table.take(self._slots.slots)

    def numbered(self, lookup: Mapping[Any, float] | None) -> np.ndarray:
        """Return each row's number: its value in `lookup`, or with no lookup the column's own."""
        return self.numbers() if lookup is None else self.recode(lookup, np.nan, float)

    def coded(self, covariate: Covariate) -> tuple[np.ndarray, np.ndarray]:
        """A slot for each row, and the covariate's code for each slot."""
        if covariate.lookup is not None:
            codes = [covariate.lookup.get(value, covariate.null_code) for value in self._slots.values]
            return self._slots.slots, np.array(codes, np.uint64)
        numbers = self.numbers()
        slots = np.searchsorted(np.array(covariate.edges, float), numbers).astype(code_dtype(covariate.size))
        slots[np.isnan(numbers)] = covariate.null_code
        return slots, np.arange(covariate.size, dtype=np.uint64)

    def meets(self, condition: Condition) -> np.ndarray:
        if condition.excluded:
            return self.recode(dict.fromkeys([None, *condition.excluded], False), True, bool)
        return self.numbers() > 0 if condition.is_positive else self.series.notna().to_numpy()

    def _seems_continuous(self) -> bool:
        return 2 * len(self.series.array[:_GLANCE].unique()) > _GLANCE

    @cached_property
    def ordered(self) -> np.ndarray:
        if self._kind in "iu":  # ids past 2**53 would merge as floats
            return np.sort(self.series.dropna().to_numpy())
        numbers = self.numbers()
        numbers.sort()
        return numbers[: np.searchsorted(numbers, np.nan)]

    @cached_property
    def _small_integers(self) -> Slots | None:
        """Return the slots of a column of integers within a range of 256, or None for any other column.

        This commonest kind of column needs no hashing: a value less the smallest one is its slot.
        """
        if not self._is_plain_integer:
            return None
        integers = np.ascontiguousarray(self.series.to_numpy())
        low = 0
        high = int(np.bitwise_or.reduce(integers))  # one pass bounds both ends
        if not 0 <= high < 256:
            low = int(integers.min())
            high = int(integers.max())
            if high - low > 255:
                return None
        slots = (integers - low if low else integers).astype(np.uint8, copy=False)
        return Slots(slots, list(range(low, high + 1)), count_bytes(slots)[: high - low + 1].tolist())

    @cached_property
    def _slots(self) -> Slots:
        if self._small_integers:
            return self._small_integers
        positions, distinct = pd.factorize(self.series)
        values = [None, *(plain_value(value) for value in distinct.tolist())]
        positions += 1
        counts = np.bincount(positions, minlength=len(values)).tolist()
        return Slots(positions.astype(code_dtype(len(values))), values, counts)


class FrameSource:
    """The `Source` of a table in memory."""

    def __init__(self, table: Table, workers: Workers) -> None:
        self.used = table.frame
        self.whole = table.whole
        self.columns: list[Hashable] = table.names or table.frame.columns.tolist()
        self.n_rows = len(table.frame)
        self.notes = table.notes
        self.label_codes = table.codes
        self.variable_labels = table.variable_labels
        self._workers = workers
        self._columns: dict[Hashable, FrameColumn] = {}
        self._series_of = table.frame.__getitem__

    def __getitem__(self, name: Hashable) -> FrameColumn:
        if name not in self._columns:
            self._columns[name] = FrameColumn(self._series_of(name))
        return self._columns[name]

    def summaries(self, names: Sequence[Hashable]) -> list[ColumnSummary]:
        return self._workers.map(FrameColumn.summarise, [self[name] for name in names], self.n_rows)

    def subset(self, conditions: Sequence[Condition]) -> "FrameSource":
        rows = np.logical_and.reduce([self[condition.name].meets(condition) for condition in conditions])
        part = copy(self)
        part.n_rows = int(rows.sum())
        part._columns = {}
        part._series_of = lambda name: self[name].series[rows]
        return part

    def blank(self, name: Hashable, numbers: Sequence[float]) -> None:
        held = self[name].numbers()
        self._columns[name] = FrameColumn(pd.Series(held).mask(np.isin(held, numbers)))

    def value_counts(self, name: Hashable) -> tuple[list[Any], list[int]]:
        return self[name].value_counts()

    def order_statistics(self, name: Hashable, ranks: np.ndarray) -> np.ndarray:
        return self[name].ordered[ranks].astype(float)
