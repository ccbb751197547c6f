"""PostgreSQL, through psycopg."""

import io
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import pandas as pd
import psycopg
import pyarrow as pa
import pyarrow.csv
from psycopg import errors

from flamematch.engines.sql.database import Database, Family, StoredColumn, StoredTable, first_line
from flamematch.engines.sql.dialects.postgres_original import (
    SESSION_IDENTITY,
    OriginalSession,
    checksum_query,
    description_query,
)
from flamematch.engines.sql.dialects.postgres_session import Connection, Cursor, Session
from flamematch.engines.sql.dialects.postgres_values import as_series, use_exact_loaders, with_column_types
from flamematch.engines.sql.uploads import signed
from flamematch.errors import DatabaseError, InputError

_LONGEST_NAME = 63  # bytes; PostgreSQL cuts longer names short without an error
_ROWS_PER_COPY = 1 << 16
_FAMILIES: dict[str, Family] = {
    **dict.fromkeys(("int2", "int4", "int8"), "integer"),
    **dict.fromkeys(("float4", "float8"), "float"),
    **dict.fromkeys(("date", "timestamp", "timestamptz"), "date"),
    **dict.fromkeys(("json", "jsonb"), "nested"),
    "bool": "boolean",
    "interval": "duration",
}

_Shape = tuple[str, tuple[Any, ...]]  # a table's purpose, and the types of its columns


class PostgreSQL(Database):
    """A transaction keeps its locks on a table even after DROP, so within the user's, tables are used again."""

    name = "postgresql"
    title = "PostgreSQL"
    failures = (psycopg.Error,)
    exact_text = '(CAST({0} AS text) COLLATE "C")'
    microseconds: ClassVar[dict[Family, str]] = dict.fromkeys(
        ("date", "duration"),
        "CASE WHEN isfinite({0}) THEN CAST(extract(epoch FROM {0}) * 1000000 AS BIGINT) END",
    )
    text_number = "CAST(CAST('x' || substr(md5(convert_to({0}, 'UTF8')), 1, 15) AS bit(60)) AS BIGINT)"
    quotient = "({0} / {1})"
    each_of = "unnest(ARRAY[{0}])"
    # A product that rounds to 0 is an error here. The sign stays, so a tiny weight still keeps its row.
    without_underflow = "CASE WHEN abs({0}) < 1e-60 THEN sign({0}) * 1e-60 ELSE {0} END"
    fence = " OFFSET 0"
    digests_any_type = False

    def __init__(self, engine: str | Connection, original: OriginalSession | None = None) -> None:
        """`original` is the user's connection, if `engine` is only its address."""
        super().__init__()
        self._original = original
        self._session = Session(engine)
        self._layouts: dict[str, tuple[_Shape, list[str]]] = {}  # of the tables made in a user's transaction
        self._spares: dict[_Shape, list[str]] = defaultdict(list)
        try:
            with self._explaining():
                self._start()
        except BaseException:
            self._disconnect()
            raise

    def _start(self) -> None:
        self._session.find_pooler()
        if self._session.needs_second_connection:
            self._original = OriginalSession(self._session.asking)
            self._session = Session(self._session.address)
            self._session.find_pooler()
        self._session.start({} if self._original is None else self._original.settings)
        if self._original and self.value(f"SELECT {SESSION_IDENTITY}") == self._original.identity:
            # The pooler has given us the very session that it gave the user, who may now have to wait for one.
            self._original = None

    def hand_over(self) -> None:
        super().hand_over()
        with self._explaining():
            self._session.restore_limits()

    @contextmanager
    def _cursor(self) -> Iterator[Cursor]:
        with self._explaining(), self._session.step() as cursor:
            use_exact_loaders(cursor)
            yield cursor

    def bin_of(self, number: str, edges: Sequence[float], first: int = 0) -> str:
        """A statement takes at most 65,535 values, so all the edges travel as one array."""
        starts = ",".join(repr(math.nextafter(edge, math.inf)) for edge in edges)
        return f"width_bucket({number}, CAST({self.bind('{' + starts + '}')} AS float8[]))"

    def _send(self, cursor: Cursor, statement: str) -> Cursor:
        return cursor.execute(*self._with_values(statement, "${}".format), prepare=False)

    def run(self, statement: str) -> list[tuple[Any, ...]]:
        with self._cursor() as cursor:
            self._send(cursor, statement)
            return cursor.fetchall() if cursor.description else []

    def frame(self, query: str) -> pd.DataFrame:
        with self._cursor() as cursor:
            rows = self._send(cursor, query).fetchall()
            described = cursor.description or []
        columns = zip(*rows, strict=True) if rows else [()] * len(described)
        return pd.DataFrame({c.name: as_series(values) for c, values in zip(described, columns, strict=True)})

    def open_table(self, parts: Sequence[str]) -> StoredTable | None:
        """Return the table as the user's connection sees it, which is a copy if ours would see other rows."""
        if self._original is None or self._is_in_other_database(parts):
            return self.find_table(parts)
        table = self.qualified(parts)
        with self._explaining():
            described = self._original.rows(description_query(table))
            if not described:
                return None
            if self._sees_same_rows(self._original, table, described[0]):
                return self.find_table(parts)
            copy = self._copy_from(self._original, table, columns=described[0][1])
        note = (
            f"The run needs a connection of its own, which sees other rows in {'.'.join(parts)!r} than yours "
            "does. So the rows were copied from your connection, through this process."
        )
        found = self.find_table(["pg_temp", copy])
        return found and found._replace(notes=(note,))

    def _sees_same_rows(self, original: OriginalSession, table: str, description: tuple[Any, ...]) -> bool:
        is_same_for_all = description[2]
        try:
            if self.run(description_query(table)) != [description]:
                return False
            if is_same_for_all:
                return True
            checksum = self.run(checksum_query(table))
        except DatabaseError:  # such as a view that needs a setting which only the user has made
            return False
        return checksum == original.rows(checksum_query(table))

    def _copy_from(self, original: OriginalSession, table: str, columns: str) -> str:
        copy = self._new_name("copy")
        self.run(f"CREATE TEMPORARY TABLE {copy} ({columns})")
        with original.lines(table) as batches:
            lines = self.upload(batches)
        records = f"SELECT CAST(line AS pg_temp.{copy}) AS record FROM {lines}{self.fence}"
        self.append(copy, f"SELECT (record).* FROM ({records}) AS q")
        self.drop(lines)
        return copy

    def _is_in_other_database(self, parts: Sequence[str]) -> bool:
        return len(parts) > 2 and self.value("SELECT CAST(current_database() AS text)") != parts[0]

    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        table = self.qualified(parts)
        if self._is_in_other_database(parts) or self.value(f"SELECT to_regclass({self.bind(table)})") is None:
            return None
        with self._cursor() as cursor:
            described = self._send(cursor, f"SELECT * FROM {table} LIMIT 0").description or []
        listing = (
            "SELECT oid, CAST(typname AS text), CAST(typcategory AS text), "
            "array(SELECT CAST(enumlabel AS text) FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) "
            f"FROM pg_type AS t WHERE oid IN ({', '.join(str(c.type_code) for c in described) or 0})"
        )
        types = {oid: rest for oid, *rest in self.run(listing)}
        columns = [self._describe(column, *types[column.type_code]) for column in described]
        return StoredTable(table, columns, [self.quote(column.name) for column in columns])

    def _describe(self, column: psycopg.Column, type_: str, category: str, labels: list[str]) -> StoredColumn:
        if type_ == "numeric":
            family: Family = "long" if column.scale == 0 else "decimal"
            return StoredColumn(column.name, family, template="nullif({0}, 'NaN')")
        if type_ == "bpchar":  # a cast would take off the padding, which every client gets
            padded = self.exact_text.format("textin(bpcharout({0}))")
            return StoredColumn(column.name, "text", template=padded)
        family = "nested" if category in "AC" else _FAMILIES.get(type_, "text")
        return StoredColumn(column.name, family, tuple(labels), is_single=type_ == "float4")

    def upload(self, batches: pa.RecordBatchReader | pa.Table) -> str:
        table = self._new_name("upload")
        schema = signed(batches.schema)
        is_nested = self._session.is_nested
        if isinstance(batches, pa.Table):
            batches = batches.to_reader(_ROWS_PER_COPY)
        with with_column_types(batches, schema) as (rows, types), self._cursor() as cursor:
            columns = ", ".join(f"{name} {type_}" for name, type_ in zip(schema.names, types, strict=True))
            if not (is_nested and self._take_spare(cursor, table, ("upload", tuple(types)), schema.names)):
                self._send(cursor, f"CREATE TEMPORARY TABLE {table} ({columns}){self._session.on_commit}")
            with cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, ENCODING 'UTF8')") as copy:
                for batch in rows:
                    text = io.BytesIO()
                    pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
                    copy.write(text.getvalue())
            self._send(cursor, f"ANALYZE {table}")
        return table

    def create(self, purpose: str, query: str) -> str:
        table = self._new_name(purpose)
        is_nested = self._session.is_nested
        with self._cursor() as cursor:
            statement = f"CREATE TEMPORARY TABLE {table}{self._session.on_commit} AS\n{query}"
            if is_nested:
                columns = self._send(cursor, f"SELECT * FROM ({query}) AS q LIMIT 0").description or []
                shape = purpose, tuple((column.type_code, column.type_display) for column in columns)
                if self._take_spare(cursor, table, shape, [column.name for column in columns]):
                    statement = f"INSERT INTO {table}\n{query}"
            self._send(cursor, statement)
            self._send(cursor, f"ANALYZE {table}")  # autovacuum cannot see temporary tables
        return table

    def _take_spare(self, cursor: Cursor, table: str, shape: _Shape, names: list[str]) -> bool:
        """Empty a spare table of this shape, if there is one, and give it these names.

        Under its old name, a rollback would leave it in use with its old rows.
        """
        self._layouts[table] = shape, names
        while self._spares[shape]:
            spare = self._spares[shape].pop()
            old_names = self._layouts.pop(spare)[1]
            if self._send(cursor, f"SELECT to_regclass('pg_temp.{spare}')").fetchall()[0][0] is None:
                continue
            pairs = [pair for pair in zip(old_names, names, strict=True) if pair[0] != pair[1]]
            renames = [(old, f"spare_{i}") for i, (old, _) in enumerate(pairs)]  # a new name may be in use
            renames += [(f"spare_{i}", new) for i, (_, new) in enumerate(pairs)]
            steps = [f"RENAME {self.quote(old)} TO {self.quote(new)}" for old, new in renames]
            altered = "".join(f"; ALTER TABLE {spare} {step}" for step in [*steps, f"RENAME TO {table}"])
            self._send(cursor, f"TRUNCATE {spare}{altered}")
            return True
        return False

    def without(self, table: str, gone: str) -> str:
        if not self._session.is_nested:
            return super().without(table, gone)
        # Each level's copy would keep its file until the transaction ends.
        self.run(f"DELETE FROM {table} AS s USING {gone} AS g WHERE g.pos = s.pos")
        return table

    def _remove(self, table: str) -> None:
        if table in self._layouts and self._session.is_nested:
            spares = self._spares[self._layouts[table][0]]
            if table not in spares:
                spares.append(table)
        else:
            self.run(f"DROP TABLE IF EXISTS pg_temp.{table}")

    def digest(self, expressions: Sequence[str]) -> str:
        text = f"md5(CAST(ROW({', '.join(expressions)}) AS text))"
        return f"CAST(CAST('x' || substr({text}, 1, 8) AS bit(32)) AS BIGINT)"

    def quote(self, name: str) -> str:
        if len(name.encode()) > _LONGEST_NAME:
            raise InputError(
                f"{name!r} is too long for a name in PostgreSQL, which allows {_LONGEST_NAME} bytes."
            )
        return super().quote(name)

    def _clear(self) -> None:
        with self._explaining():
            self._session.drop_tables(self._prefix)

    def _disconnect(self) -> None:
        self._session.close()

    def _explain(self, error: Exception) -> str:
        reason = first_line(error)
        if "statement pooling" in reason:
            return f"A run needs a pooler in transaction or session mode, or a direct connection: {reason}"
        if "query_wait_timeout" in reason:
            return (
                "The pooler had no free connection to the server, and a run needs one to itself. Close other "
                f"results, or open a transaction on your connection, which the run will then use. ({reason})"
            )
        if self._session.connection.closed:
            return f"The connection to PostgreSQL is closed or lost, and the run's temporary tables with it: {reason}"
        if isinstance(error, errors.ReadOnlySqlTransaction):
            return (
                "PostgreSQL allows no new tables, not even temporary ones, in a read-only transaction or on a "
                f"standby. Use a role that may only SELECT and create temporary tables instead. ({reason})"
            )
        if isinstance(error, errors.TooManyColumns) or "row is too big" in reason or "target lists" in reason:
            return (
                "There are too many columns for PostgreSQL, which allows 1,600 in a table and 8,160 bytes in a row. "
                f"Name fewer with `covariates`, or use another engine. ({reason})"
            )
        if isinstance(error, errors.UndefinedTable) and self._prefix in reason:
            if self._session.on_commit:
                return (
                    "Behind a connection pooler such as PgBouncer, the run's temporary tables end with your "
                    "transaction. Use the result before it ends, or match with no transaction open."
                )
            return "The run's temporary tables are gone from PostgreSQL, as after a rollback. Match again."
        return super()._explain(error)
