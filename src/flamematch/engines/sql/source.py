"""A table in a database as a `Source`: summaries of its columns, computed where the rows are."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flamematch.core.chunks import batched
from flamematch.core.source import Codes, ColumnSummary, Condition
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.fields import Field
from flamematch.engines.sql.queries import grouped_by_each
from flamematch.errors import InputError

_FEW_VALUES = 1_024  # columns with no more are counted together, before anyone asks
_COLUMNS_PER_SCAN = 256  # at up to four figures each, within PostgreSQL's 1,664 in a select list


class SqlSource(ABC):
    """`relation` has the columns that `fields` read and, unless the rows go by their ids, `pos`."""

    columns: list[Hashable]
    n_rows: int
    relation: str
    is_users_table = False  # and not a frame or a file, whose rows Python could read anyway
    has_positions = True
    has_gaps = False  # `pos` rises with the rows, but may skip numbers
    frame: pd.DataFrame | None = None  # the rows, if they are in memory too

    def __init__(self, db: Database) -> None:
        self.db = db
        self.notes: list[str] = []
        self.label_codes: Codes = {}
        self.variable_labels: Mapping[str, str] = {}
        self.fields: dict[Hashable, Field] = {}
        self._counts: dict[Hashable, dict[Any, int]] = {}
        self._ranges: dict[Hashable, tuple[Any, Any]] = {}  # exact, unlike a summary's

    @abstractmethod
    def _stage(self, names: Sequence[Hashable]) -> list[Field]:
        """Make these columns readable through `relation`."""

    @abstractmethod
    def own_rows(self, units: str, id_column: Hashable) -> Iterator[pd.DataFrame]:
        """The user's columns, a page of positions at a time or else whole. `units` has `pos` and `id`."""

    def check_unchanged(self) -> None:  # noqa: B027 (an upload cannot change)
        """Refuse if `relation` no longer has the rows that were summarised."""

    def lies_within(self, name: Hashable, low: float, high: float) -> bool:
        """Whether a column of numbers starts at `low` or later, and stops before `high`."""
        return low <= self._ranges[name][0] and self._ranges[name][1] < high

    def exact_ids(self, name: Hashable, sql: str) -> str:
        """The ids in a type that no client or file rounds: BIGINT if they fit, and otherwise text."""
        if self.fields[name].kind != "number":
            return sql
        fits = self.lies_within(name, -(2**63), 2**63)
        return f"CAST({sql} AS BIGINT)" if fits else self.db.exact_text.format(sql)

    def summaries(self, names: Sequence[Hashable]) -> list[ColumnSummary]:
        self.fields = self.fields or dict(zip(names, self._stage(names), strict=True))
        usable = [name for name in names if self.fields[name].kind != "unusable"]
        found = self._summarise(usable)
        return [found.get(name, ColumnSummary("unusable", self.n_rows, 0)) for name in names]

    def subset(self, conditions: Sequence[Condition]) -> "SqlSource":
        tests = []
        for name, excluded, is_positive in conditions:
            field = self.fields[name]
            tests.append(f"{field.sql} > 0" if is_positive else f"{field.sql} IS NOT NULL")
            if excluded:
                stored = (value for value in self.stored_counts(name) if field.decode(value) in excluded)
                tests.append(f"{field.sql} NOT IN ({', '.join(map(self.db.constant, stored))})")
        part = copy(self)
        part.relation = f"(SELECT * FROM {self.relation} WHERE {' AND '.join(tests)}) AS source"
        part.n_rows = self.db.count(part.relation)
        part.check_unchanged = self.check_unchanged  # type: ignore[method-assign]
        part._counts = {}
        part._ranges = {}
        return part

    def blank(self, name: Hashable, numbers: Sequence[float]) -> None:
        self.fields[name] = self.fields[name].without(self.db, list(map(float, numbers)))
        self._counts.pop(name, None)

    def _summarise(self, names: Sequence[Hashable]) -> dict[Hashable, ColumnSummary]:
        fields = {name: self.fields[name] for name in names}
        figures = self._aggregate({name: self._figures(field) for name, field in fields.items()})
        is_narrow = {
            name: fields[name].storage == "integer" and (high or 0) - (low or 0) < _FEW_VALUES
            for name, (_, low, high, _) in figures.items()
        }
        distinct = self._aggregate(
            {name: [f"count(DISTINCT {fields[name].sql})"] for name in names if not is_narrow[name]}
        )
        self._count([name for name in names if is_narrow[name] or distinct[name][0] <= _FEW_VALUES])
        summaries = {}
        for name, (present, low, high, fractions) in figures.items():
            field = fields[name]
            n_values = len(self._counts[name]) if is_narrow[name] else distinct[name][0]
            if field.kind == "category" or not present:
                summaries[name] = ColumnSummary(
                    field.kind, present, n_values, declared=field.declared, is_ordered=field.is_ordered
                )
                continue
            self._ranges[name] = low, high
            low = float(low) / field.per_unit
            high = float(high) / field.per_unit
            whole = field.kind == "number" and not fractions and math.isfinite(high - low)
            summaries[name] = ColumnSummary(field.kind, present, n_values, whole, low, high, zone=field.zone)
        return summaries

    def _figures(self, field: Field) -> list[str]:
        """How many values there are, the smallest, the largest, and how many are not whole."""
        x = field.sql
        if field.storage == "text":
            return [f"count({x})", "0", "0", "0"]
        fractions = "0"
        number = field.number(self.db)
        if field.storage == "float" or field.per_unit > 1:
            # Every float past 2**53 is whole, and Spark's floor stops at 2**63.
            fractions = f"count(CASE WHEN abs({number}) < 1e16 AND floor({number}) <> {number} THEN 1 END)"
        return [f"count({x})", f"min({x})", f"max({x})", fractions]

    def _aggregate(self, wanted: Mapping[Hashable, list[str]]) -> dict[Hashable, list[Any]]:
        """The values of each column's aggregate expressions."""
        found: dict[Hashable, list[Any]] = {}
        for some in batched(list(wanted), _COLUMNS_PER_SCAN):
            listed = ", ".join(figure for name in some for figure in wanted[name])
            answers = iter(self.db.run(f"SELECT {listed} FROM {self.relation}")[0])
            found |= {name: [next(answers) for _ in wanted[name]] for name in some}
        return found

    def _count(self, names: Sequence[Hashable]) -> None:
        expressions = [self.fields[name].sql for name in names]
        counted = grouped_by_each(self.db, self.relation, self.n_rows, expressions)
        for name, rows in zip(names, counted, strict=True):
            self._counts[name] = dict(rows)

    def stored_counts(self, name: Hashable) -> dict[Any, int]:
        if name not in self._counts:
            self._count([name])
        return self._counts[name]

    def value_counts(self, name: Hashable) -> tuple[list[Any], list[int]]:
        counts = self.stored_counts(name)
        try:
            return list(map(self.fields[name].decode, counts)), list(counts.values())
        except OverflowError:
            raise InputError(
                f"The column {name!r} has dates outside the years 1 to 9999. Bin it with `bins`, or leave it out."
            ) from None

    def order_statistics(self, name: Hashable, ranks: np.ndarray) -> np.ndarray:
        db = self.db
        field = self.fields[name]
        if name in self._counts:
            values, counts = np.array(sorted(self._counts[name].items()), float).T
            return values[np.searchsorted(counts.cumsum(), ranks, side="right")] / field.per_unit
        numbers = f"SELECT {field.number(db)} AS x FROM {self.relation} WHERE {field.sql} IS NOT NULL"
        ranked = db.create_numbered("ranked", numbers, "x", "place")
        wanted = db.upload(pa.table({"place": ranks.astype(np.int64)}))
        found = dict(db.run(f"SELECT place, x FROM {ranked} JOIN {wanted} USING (place)"))
        db.drop(ranked, wanted)
        if len(found) < len(set(ranks.tolist())):
            self.check_unchanged()
        return np.array([found[rank] for rank in ranks.tolist()], float)
