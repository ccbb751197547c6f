"""A session in a database: its statements, bound values and temporary tables. Dialects fill in the rest."""

import itertools
import logging
import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar, Literal, NamedTuple

import pandas as pd
import pyarrow as pa

from flamematch.errors import DatabaseError, InputError

# A "long" is a whole number that may pass 64 bits, and a "decimal" an exact one that may have a fraction.
Family = Literal["integer", "long", "decimal", "float", "boolean", "date", "duration", "text", "nested"]

_CELLS_PER_BATCH = 1 << 22
_LOG = logging.getLogger("flamematch.sql")
_BOUND = re.compile("\0(\\d+)\0")  # no name may hold this character, so none can pass for a bound value


class StoredColumn(NamedTuple):
    name: str
    family: Family
    declared: tuple[str, ...] = ()  # the labels of an enumerated type
    template: str | None = None  # to read it with, if its family's will not do
    is_single: bool = False  # it holds floats in single precision


class StoredTable(NamedTuple):
    sql: str
    columns: list[StoredColumn]
    selectors: list[str]  # how a query names each column
    row_order: str | None = None  # an expression that rises with the rows, if the table has one
    is_steady: bool = False  # it stores its rows, and reading them again is cheaper than a copy
    notes: tuple[str, ...] = ()  # what the user should know of how it is read


class Database(ABC):
    """A session in one kind of database. The class's templates are SQL in which `{0}` stands for an expression."""

    name: ClassVar[str]
    title: ClassVar[str]
    failures: ClassVar[tuple[type[Exception], ...]]
    double: ClassVar[str] = "DOUBLE PRECISION"
    exact_text: ClassVar[str]  # text that is compared and sorted by its bytes, whatever its collation
    microseconds: ClassVar[dict[Family, str]]  # of a date since 1970 (UTC), and of a duration
    text_number: ClassVar[str]  # of a text id, as in `encoding.split`
    quotient: ClassVar[str]  # of the whole numbers {0} and {1}, rounded towards zero
    each_of: ClassVar[str]  # in a select list, a row for each of the listed expressions
    without_underflow: ClassVar[str] = "{0}"  # a double of the user's, fit to be multiplied by others
    fence: ClassVar[str] = ""  # ends a subquery whose expressions must not be copied into the outer query
    scans_single_columns: ClassVar[bool] = False  # so cheaply that a statement for each is the fastest way
    semi_join: ClassVar[str] = "WHERE EXISTS (SELECT 1 FROM {0} WHERE {1})"
    cheap_rows: ClassVar[int] = 50_000  # so many are grouped sooner than a filter for them is planned and run
    digests_any_type: ClassVar[bool] = True  # as it is stored, and whatever the session's settings
    holds_user_tables = True

    def __init__(self) -> None:
        self._prefix = f"flamematch_{secrets.token_hex(6)}"
        self._serial = itertools.count()
        self._values: list[Any] = []
        self._tables: set[str] = set()
        self._is_closed = False
        self._process = os.getpid()  # a fork shares the connection, but has none of its threads
        self._is_handed_over = False
        self.on_close: Callable[[], object] = lambda: None  # gives a borrowed connection back to its pool

    @abstractmethod
    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        """The user's table or view with this (qualified) name."""

    @abstractmethod
    def upload(self, batches: pa.RecordBatchReader | pa.Table) -> str:
        """A new temporary table of whole numbers, floats and text."""

    @abstractmethod
    def run(self, statement: str) -> list[tuple[Any, ...]]:
        """Run a statement, and return its rows if it has any."""

    @abstractmethod
    def frame(self, query: str) -> pd.DataFrame: ...

    @abstractmethod
    def digest(self, expressions: Sequence[str]) -> str:
        """A number of at most 32 bits that stands for these values, so that its sum is a checksum of the rows."""

    def value(self, query: str) -> Any:
        return self.run(query)[0][0]

    def count(self, relation: str) -> int:
        return self.value(f"SELECT count(*) FROM {relation}")

    def open_table(self, parts: Sequence[str]) -> StoredTable | None:
        """As `find_table`, for a table whose rows are to be read. They are those that the user's session sees."""
        return self.find_table(parts)

    def rehearse(self, query: str) -> None:  # noqa: B027
        """Fail now if the query would fail, where its failure would cost the user's transaction."""

    def hand_over(self) -> None:
        """The run is over, so from now on the user may do anything with the session between our steps."""
        self._is_handed_over = True

    def adopt(self, source: Any) -> StoredTable | None:
        """An object of the database's own client as a table, if it is one."""
        return None

    def scan_parquet(self, path: str, n_columns: int) -> str | None:
        """The file as a table with the columns c0, c1, ... and pos, if the database can read it in place."""
        return None

    def write_parquet(self, query: str, names: Sequence[str], path: str) -> bool:
        """Write the query's rows to a Parquet file. Return False if the database cannot write on this machine."""
        return False

    def write_table(self, query: str, names: Sequence[str], parts: Sequence[str]) -> None:
        """Create a lasting table, and fail if there is one of that name."""
        self.run(f"CREATE TABLE {self.qualified(parts)} AS {self._renamed(query, names)}")

    def _renamed(self, query: str, names: Sequence[str]) -> str:
        return f"SELECT * FROM ({query}) AS result ({', '.join(map(self.quote, names))})"

    def create(self, purpose: str, query: str) -> str:
        """A new temporary table that holds the query's rows."""
        table = self._new_name(purpose)
        self.run(f"CREATE TEMPORARY TABLE {table} AS\n{query}")
        return table

    def create_numbered(self, purpose: str, query: str, order: str, column: str) -> str:
        """As `create`, with one more column, which counts the rows from 0 in this order."""
        return self.create(
            purpose, f"SELECT *, row_number() OVER (ORDER BY {order}) - 1 AS {column} FROM ({query}) AS q"
        )

    def mapped(self, query: str, function: Callable[[pd.DataFrame], pd.DataFrame], schema: pa.Schema) -> str:
        """A new temporary table of what `function` makes of the query's rows, a batch at a time.

        The query has a column `pos` of distinct whole numbers. No batch is empty, and NaN is stored as NULL.
        """
        rows = f"({query}) AS q"
        size = max(_CELLS_PER_BATCH // self.frame(f"SELECT * FROM {rows} LIMIT 0").shape[1], 1)
        empty = self.upload(schema.empty_table())
        table = self.create("mapped", f"SELECT * FROM {empty}")
        self.drop(empty)
        start, last = self.run(f"SELECT coalesce(min(pos), 1), coalesce(max(pos), 0) FROM {rows}")[0]
        while start <= last:
            batch = self.frame(f"SELECT * FROM {rows} WHERE pos >= {start} AND pos < {start + size}")
            start += size
            if batch.empty:  # only now, since this search reads all the rows that remain
                start = self.value(f"SELECT min(pos) FROM {rows} WHERE pos >= {start}")
                continue
            part = self.upload(pa.Table.from_pandas(function(batch), schema, preserve_index=False))
            self.append(table, f"SELECT * FROM {part}")
            self.drop(part)
        return table

    def append(self, table: str, query: str) -> None:
        self.run(f"INSERT INTO {table}\n{query}")

    def without(self, table: str, gone: str) -> str:
        """A table in place of the first, less the rows whose `pos` is in the second."""
        absent = f"NOT EXISTS (SELECT 1 FROM {gone} AS g WHERE g.pos = s.pos)"
        rest = self.create("unmatched", f"SELECT * FROM {table} AS s WHERE {absent}")
        self.drop(table)
        return rest

    def drop(self, *tables: str) -> None:
        for table in tables:
            self._remove(table)
            self._tables.discard(table)

    @abstractmethod
    def _remove(self, table: str) -> None: ...

    def new_tag(self) -> str:
        return f"s{next(self._serial)}"

    def _new_name(self, purpose: str) -> str:
        """Return a name for a temporary table. It is noted first, so that an interruption cannot leave the table."""
        table = f"{self._prefix}_{purpose}_{next(self._serial)}"
        self._tables.add(table)
        return table

    def close(self) -> None:
        if self._is_closed or os.getpid() != self._process:
            return
        try:
            with suppress(DatabaseError):  # a lost session has taken its temporary tables with it
                self._clear()
        except (KeyboardInterrupt, SystemExit):
            with suppress(DatabaseError):  # nobody will call again, so only a second Ctrl-C gives up
                self._clear()
            raise
        finally:
            self._is_closed = True
            self._disconnect()
            self.on_close()

    def _clear(self) -> None:
        for table in list(self._tables):
            with suppress(DatabaseError):
                self.drop(table)

    def _disconnect(self) -> None:  # noqa: B027 (a borrowed session stays open)
        """Close what the dialect itself opened."""

    def check_open(self) -> None:
        if os.getpid() != self._process:
            raise InputError(
                f"This result is held in {self.title} by another process. Pass it to a worker as an argument, which "
                "pickles it, or `save` it and `load` it there."
            )
        if self._is_closed:
            raise InputError(
                f"This result is closed, and its tables in {self.title} are gone. "
                "Ask for what you need before `close`, or within the `with` block."
            )

    def bind(self, value: str | float) -> str:
        """SQL for a value that travels apart from the statement's text."""
        self._values.append(value)
        mark = f"\0{len(self._values) - 1}\0"
        return self.as_double(mark) if isinstance(value, float) else mark

    def constant(self, value: str | float) -> str:
        return str(value) if isinstance(value, int) else self.bind(value)

    def bin_of(self, number: str, edges: Sequence[float], first: int = 0) -> str:
        """SQL for `first` plus the number of edges below the number, by bisection."""
        if not edges:
            return str(first)
        half = len(edges) // 2
        low = self.bin_of(number, edges[:half], first)
        high = self.bin_of(number, edges[half + 1 :], first + half + 1)
        return f"CASE WHEN {number} <= {self.bind(float(edges[half]))} THEN {low} ELSE {high} END"

    def _with_values(self, statement: str, placeholder: Callable[[int], str]) -> tuple[str, list[Any]]:
        """The text to send, with placeholders numbered from 1, and their values."""
        numbers = {mark: n for n, mark in enumerate(dict.fromkeys(_BOUND.findall(statement)), 1)}
        text = _BOUND.sub(lambda found: placeholder(numbers[found[1]]), statement)
        _LOG.debug("%s", text)
        return text, [self._values[int(mark)] for mark in numbers]

    def fingerprint(self, expressions: list[str]) -> list[str]:
        """Expressions that are equal whenever these are, seldom otherwise, and as quick to join on as any."""
        return expressions

    def as_double(self, expression: str) -> str:
        return f"CAST({expression} AS {self.double})"

    def quote(self, name: str) -> str:
        if not name or "\0" in name:
            raise InputError(f"{name!r} cannot be a name in {self.title}.")
        return '"' + name.replace('"', '""') + '"'

    def qualified(self, parts: Sequence[str]) -> str:
        return ".".join(map(self.quote, parts))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        self.check_open()
        try:
            yield
        except self.failures as error:
            raise DatabaseError(self._explain(error)) from None

    def _explain(self, error: Exception) -> str:
        return f"{self.title} refused a step: {first_line(error)}"


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:400]


def name_parts(name: str) -> list[str]:
    """Split `schema.table` at its dots. A part in double quotes or backticks may hold any character."""
    part = r'"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^.]+'
    if not re.fullmatch(rf"(?:{part})(?:\.(?:{part})){{0,2}}", name):
        return [name]
    return [
        found[1:-1].replace(found[0] * 2, found[0]) if re.fullmatch(r'(["`]).+\1', found, re.S) else found
        for found in re.findall(rf"({part})(?:\.|$)", name)
    ]
