"""Pieces of SQL that several steps share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from flamematch.core.chunks import batched
from flamematch.engines.sql.database import Database

_CELLS_PER_CHUNK = 1 << 23
_COLUMNS_PER_SCAN = 16
_MAX_BRANCHES = 24  # of a CASE; a longer lookup is a join


def aliased(expressions: Mapping[str, str]) -> str:
    """A select list, from the SQL of each name."""
    return ",\n  ".join(f"{sql} AS {name}" for name, sql in expressions.items())


def numbered(prefix: str, expressions: Iterable[str]) -> dict[str, str]:
    """Name the expressions by the prefix and their positions."""
    return {f"{prefix}{i}": sql for i, sql in enumerate(expressions)}


def pages(n_rows: int, n_columns: int) -> list[range]:
    size = max(_CELLS_PER_CHUNK // n_columns, 1)
    return batched(range(n_rows), size) or [range(0)]


def paged(position: str, page: range) -> str:
    """The clauses that pick one page of rows, in order."""
    return f"WHERE {position} BETWEEN {page.start} AND {page.stop - 1} ORDER BY {position}"


def grouped_by_each(
    db: Database,
    relation: str,
    n_rows: int,
    expressions: Sequence[str],
    totals: str = "count(*)",
    reading: Sequence[str] = (),
) -> list[list[tuple[Any, ...]]]:
    """For each expression, a row for each value but NULL: the value, then `totals` over the columns `reading`."""
    found: list[list[tuple[Any, ...]]] = []
    shares_scans = not db.scans_single_columns or n_rows <= db.cheap_rows
    for some in batched(expressions, _COLUMNS_PER_SCAN if shares_scans else 1):
        keys = numbered("g", some)
        inner = ", ".join([aliased(keys), *reading])
        rows = db.run(
            f"SELECT {', '.join(keys)}, {totals} FROM (SELECT {inner} FROM {relation}) AS q "
            f"GROUP BY GROUPING SETS ({', '.join(f'({key})' for key in keys)})"
        )
        found += [
            [(row[i], *row[len(some) :]) for row in rows if row[i] is not None] for i in range(len(some))
        ]
    return found


class Lookups:
    """Turns mappings into expressions. The query that uses them adds `joins` to its FROM, and drops `tables`."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.joins = ""
        self.tables: list[str] = []

    def translate(self, sql: str, mapping: Mapping[Any, Any], otherwise: int | None = None) -> str:
        """The mapping's value for the expression's. Keys are of one type, and so are values."""
        fallback = "NULL" if otherwise is None else str(otherwise)
        runs = _runs(mapping)
        if not mapping:
            return fallback
        if runs is not None and len(runs) <= _MAX_BRANCHES:
            branches = [
                f"WHEN {sql} BETWEEN {low} AND {high} THEN CAST({sql} AS BIGINT) + {shift}"
                for low, high, shift in runs
            ]
        elif len(mapping) <= _MAX_BRANCHES:
            branches = [
                f"WHEN {sql} = {self._db.constant(k)} THEN {self._db.constant(v)}" for k, v in mapping.items()
            ]
        else:
            table = self._db.upload(pa.table({"stored": _array(mapping), "meant": _array(mapping.values())}))
            self.tables.append(table)
            self.joins += f"\nLEFT JOIN {table} ON {table}.stored = {sql}"
            return f"coalesce({table}.meant, {fallback})"
        return f"CASE {' '.join(branches)} ELSE {fallback} END"


def _array(values: Iterable[Any]) -> pa.Array:
    listed = list(values)
    try:
        return pa.array(listed)
    except OverflowError:
        return pa.array(listed, pa.decimal128(38, 0))


def _runs(mapping: Mapping[Any, Any]) -> list[tuple[int, int, int]] | None:
    """A mapping between small whole numbers as ranges, each with a number to add."""
    if not all(type(n) is int and abs(n) < 2**62 for pair in mapping.items() for n in pair):
        return None
    runs: list[tuple[int, int, int]] = []
    for key, value in sorted(mapping.items()):
        low = runs.pop()[0] if runs and runs[-1][1:] == (key - 1, value - key) else key
        runs.append((low, key, value - key))
    return runs
