"""PostgreSQL, through psycopg."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar
from urllib.parse import unquote

import pandas as pd
import psycopg
import pyarrow as pa
import pyarrow.csv
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus
from psycopg.rows import tuple_row

from flamematch.engines.sql.database import Database, Family, StoredColumn, StoredTable, first_line
from flamematch.engines.sql.uploads import with_signed_integers
from flamematch.errors import DatabaseError, InputError

_LONGEST_NAME = 63  # bytes; PostgreSQL cuts longer names short without an error
_ROWS_PER_COPY = 1 << 16
_FAMILIES: dict[str, Family] = {
    **dict.fromkeys(("int2", "int4", "int8"), "integer"),
    **dict.fromkeys(("float4", "float8", "numeric"), "float"),
    **dict.fromkeys(("date", "timestamp", "timestamptz"), "date"),
    **dict.fromkeys(("json", "jsonb"), "nested"),
    "bool": "boolean",
    "interval": "duration",
}
# In force for our own statements only.
_SETTINGS = {
    "jit": "off",  # compiling the long expressions takes longer than running them
    "enable_nestloop": "off",  # the planner cannot guess how many rows agree on a masked key
    "default_statistics_target": "10",
    "extra_float_digits": "3",  # floats arrive exactly
}


class PostgreSQL(Database):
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
    fence = " OFFSET 0"

    def __init__(self, engine: "str | psycopg.Connection[Any]") -> None:
        super().__init__()
        self._is_own = isinstance(engine, str)
        self._connection = _connect(engine) if isinstance(engine, str) else engine

    @contextmanager
    def _cursor(self) -> Iterator["psycopg.RawCursor[Any]"]:
        """In a transaction of its own, or in a savepoint of the user's, which a failure leaves usable."""
        connection = self._connection
        with self._explaining():
            is_nested = connection.info.transaction_status != TransactionStatus.IDLE
            with connection.transaction(), psycopg.RawCursor(connection, row_factory=tuple_row) as cursor:
                names, before = list(_SETTINGS), None
                if is_nested:
                    current = "SELECT array(SELECT current_setting(n) FROM unnest($1::text[]) AS n)"
                    before = cursor.execute(current, [names], prepare=False).fetchall()[0][0]
                setting = "SELECT set_config(n, v, true) FROM unnest($1::text[], $2::text[]) AS s (n, v)"
                cursor.execute(setting, [names, list(_SETTINGS.values())], prepare=False)
                yield cursor
                if is_nested:
                    cursor.execute(setting, [names, before], prepare=False)

    def _send(self, cursor: "psycopg.RawCursor[Any]", statement: str) -> "psycopg.RawCursor[Any]":
        return cursor.execute(*self._with_values(statement, "${}".format), prepare=False)

    def _execute(self, statement: str) -> None:
        with self._cursor() as cursor:
            self._send(cursor, statement)

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        with self._cursor() as cursor:
            return self._send(cursor, query).fetchall()

    def frame(self, query: str) -> pd.DataFrame:
        with self._cursor() as cursor:
            rows = self._send(cursor, query).fetchall()
            described = cursor.description or []
        columns = zip(*rows, strict=True) if rows else [()] * len(described)
        return pd.DataFrame({c.name: _series(values) for c, values in zip(described, columns, strict=True)})

    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        table = self.qualified(parts)
        if len(parts) > 2 or self.rows(f"SELECT to_regclass({self.bind(table)})")[0][0] is None:
            return None
        with self._cursor() as cursor:
            described = self._send(cursor, f"SELECT * FROM {table} LIMIT 0").description or []
        listing = (
            "SELECT oid, CAST(typname AS text), CAST(typcategory AS text), "
            "array(SELECT CAST(enumlabel AS text) FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) "
            f"FROM pg_type AS t WHERE oid IN ({', '.join(str(c.type_code) for c in described) or 0})"
        )
        types = {oid: rest for oid, *rest in self.rows(listing)}
        columns = []
        for column in described:
            type_name, category, labels = types[column.type_code]
            family = "nested" if category in "AC" else _FAMILIES.get(type_name, "text")
            is_whole = type_name == "numeric" and column.scale == 0
            if is_whole:
                columns.append(StoredColumn(column.name, "integer", template="nullif({0}, 'NaN')"))
            else:
                columns.append(StoredColumn(column.name, family, tuple(labels)))
        return StoredTable(table, columns, [self.quote(column.name) for column in columns])

    def upload(self, batches: pa.RecordBatchReader | pa.Table) -> str:
        table = self._new_name("upload")
        schema = with_signed_integers(batches.schema.empty_table()).schema
        columns = ", ".join(f"{field.name} {_type_name(field.type)}" for field in schema)
        with self._cursor() as cursor:
            self._send(cursor, f"CREATE TEMPORARY TABLE {table} ({columns})")
            with cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, ENCODING 'UTF8')") as copy:
                for batch in batches.to_reader(_ROWS_PER_COPY) if isinstance(batches, pa.Table) else batches:
                    text = io.BytesIO()
                    pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
                    copy.write(text.getvalue())
            self._send(cursor, f"ANALYZE {table}")
        return table

    def create(self, purpose: str, query: str) -> str:
        table = super().create(purpose, query)
        self._execute(f"ANALYZE {table}")  # autovacuum cannot see temporary tables
        return table

    def _remove(self, table: str) -> None:
        self._execute(f"DROP TABLE IF EXISTS pg_temp.{table}")

    def quote(self, name: str) -> str:
        if len(name.encode()) > _LONGEST_NAME:
            raise InputError(
                f"{name!r} is too long for a name in PostgreSQL, which allows {_LONGEST_NAME} bytes."
            )
        return super().quote(name)

    def _disconnect(self) -> None:
        if self._is_own:
            self._connection.close()

    def close(self) -> None:
        # The garbage collector may call while this thread is inside psycopg, and would wait on itself.
        if self._is_own or self._connection.lock.locked():
            self._tables.clear()  # they go with the session
        super().close()

    def _explain(self, error: Exception) -> str:
        reason = first_line(error)
        if self._connection.closed:
            return f"The connection to PostgreSQL is closed or lost, and the run's temporary tables with it: {reason}"
        if isinstance(error, errors.ReadOnlySqlTransaction):
            return (
                "PostgreSQL allows no new tables, not even temporary ones, in a read-only transaction or on a "
                f"standby. Use a role that may only SELECT and create temporary tables instead. ({reason})"
            )
        if isinstance(error, errors.UndefinedTable) and self._prefix in reason:
            return "The run's temporary tables are gone from PostgreSQL, as after a rollback. Match again."
        return super()._explain(error)


def _series(values: Sequence[Any]) -> pd.Series:
    """Whole numbers with gaps stay exact, as they do from DuckDB."""
    has_gaps = None in values and type(next((v for v in values if v is not None), None)) is int
    return pd.Series(values, dtype="Int64" if has_gaps else None if values else object)


def _type_name(type_: pa.DataType) -> str:
    if pa.types.is_integer(type_):
        return f"int{max(type_.bit_width // 8, 2)}"
    if pa.types.is_decimal(type_):
        return f"numeric({type_.precision}, 0)"
    return {pa.float32(): "float4", pa.float64(): "float8", pa.bool_(): "boolean"}.get(
        type_, 'text COLLATE "C"'
    )


def _connect(url: str) -> "psycopg.Connection[Any]":
    try:
        conninfo_to_dict(url)
    except psycopg.Error:
        raise DatabaseError(
            "The PostgreSQL address cannot be read. Write postgresql://user:password@host:port/database, "
            "with special characters percent-encoded."
        ) from None
    try:
        return psycopg.connect(
            url, autocommit=True, client_encoding="UTF8", fallback_application_name="flamematch"
        )
    except psycopg.Error as error:
        reason = _without_password(first_line(error), url)
    raise DatabaseError(f"Cannot connect to PostgreSQL: {reason}")


def _without_password(message: str, url: str) -> str:
    """A password with an unescaped @ or / is taken for a host or a port, and its pieces may be quoted back."""
    secrets = re.findall(r"^\w+://[^:/]*:(.*)@", url, re.S) + re.findall(r"password=([^&]*)", url)
    pieces = {piece for secret in secrets for piece in re.split(r"[@/:?&=,]", secret) if piece}
    for piece in sorted(pieces | set(map(unquote, pieces)), key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", message)
    return message
