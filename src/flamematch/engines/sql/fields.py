"""One column of the user's table as SQL sees it: whole numbers, floats or text."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any, Literal

import pandas as pd

from flamematch.core.source import Kind
from flamematch.engines.sql.database import Database, Family, StoredColumn

EPOCH = datetime(1970, 1, 1)


def _unchanged(stored: Any) -> Any:
    return stored


@dataclass(frozen=True)
class Field:
    kind: Kind
    storage: Literal["integer", "float", "text"]
    sql: str  # NULL where the value is missing
    decode: Callable[[Any], Any] = _unchanged  # from what is stored to the user's value
    per_unit: int = 1  # ticks in a second, for dates and durations
    declared: tuple[Any, ...] = ()
    is_ordered: bool = False  # as in `ColumnSummary`
    zone: tzinfo | None = None
    is_coded: bool = False  # only Python knows the values; the database has a number for each

    def number(self, db: Database) -> str:
        number = db.as_double(self.sql)
        return number if self.per_unit == 1 else f"({number} / {self.per_unit})"

    def is_among(self, db: Database, values: Collection[Any]) -> str:
        listed = ", ".join(map(db.constant, values))
        return f"({self.number(db) if self.kind == 'number' else self.sql} IN ({listed}))"

    def without(self, db: Database, values: Collection[Any]) -> "Field":
        """The field in which these values are missing."""
        if not values:
            return self
        return replace(self, sql=f"CASE WHEN NOT {self.is_among(db, values)} THEN {self.sql} END")


def plain_field(family: Family, sql: str) -> Field:
    """A column that already holds its dates and durations as microseconds, and its booleans as 0 and 1."""
    match family:
        case "integer" | "long":
            return Field("number", "integer", sql, int)
        case "float" | "decimal":
            return Field("number", "float", sql)
        case "boolean":
            return Field("category", "integer", sql, bool)
        case "date":
            return Field("date", "integer", sql, lambda ticks: EPOCH + timedelta(microseconds=ticks), 10**6)
        case "duration":
            return Field("number", "integer", sql, lambda ticks: timedelta(microseconds=ticks), 10**6)
    return Field("unusable" if family == "nested" else "category", "text", sql)


def stored_field(db: Database, column: StoredColumn, sql: str) -> Field:
    """Return the field that reads a stored column, of any type that the database has."""
    nan = db.as_double("'NaN'")  # equal to itself in all three databases
    double = f"nullif({db.as_double('{0}')}, {nan})"
    templates: dict[Family, str] = db.microseconds | {
        "float": double,
        "boolean": "CAST({0} AS INTEGER)",
        "text": db.exact_text,
        "nested": db.exact_text,
    }
    template = (
        double if column.family == "decimal" else column.template or templates.get(column.family, "{0}")
    )
    field = plain_field(column.family, template.format(sql))
    return replace(field, declared=column.declared, is_ordered=bool(column.declared))  # an enum has an order


def whole_numbers(texts: pd.Series) -> pd.Series:
    """Parse whole numbers exactly, into the narrowest of pandas's types that holds them."""
    numbers = pd.Series([None if pd.isna(t) else int(Decimal(t)) for t in texts], texts.index, object)
    known = numbers.dropna()
    if len(known) and not -(2**63) <= known.min() <= known.max() < 2**63:
        return numbers
    return numbers.astype("int64" if len(known) == len(numbers) else "Int64")
