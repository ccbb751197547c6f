"""DuckDB, in a private instance or on the user's connection."""

import glob
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import duckdb
import pandas as pd
import pyarrow as pa

from flamematch.engines.sql.database import Database, Family, StoredColumn, StoredTable, first_line
from flamematch.engines.sql.dialects.sender import Sender
from flamematch.errors import DatabaseError, InputError
from flamematch.options import Options

_FAMILIES: dict[str, Family] = {
    r".*\]|(STRUCT|MAP|UNION)\(.*": "nested",
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DECIMAL\(\d+,0\)": "integer",
    r"FLOAT|DOUBLE|DECIMAL.*": "float",
    r"BOOLEAN": "boolean",
    r"DATE|TIMESTAMP.*": "date",
    r"INTERVAL": "duration",
}
_ATTACHED = "flamematch_file"


class DuckDB(Database):
    name = "duckdb"
    title = "DuckDB"
    failures = (duckdb.Error,)
    exact_text = '(CAST({0} AS VARCHAR) COLLATE "binary")'
    microseconds: ClassVar[dict[Family, str]] = {
        "date": "CASE WHEN isfinite({0}) THEN epoch_us({0}) END",
        "duration": "CAST(epoch({0}) * 1e6 AS BIGINT)",
    }
    text_number = "CAST('0x' || substr(md5({0}), 1, 15) AS BIGINT)"
    quotient = "({0} // {1})"
    each_of = "unnest([{0}])"
    semi_join = "SEMI JOIN {0} ON {1}"
    scans_single_columns = True

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        super().__init__()
        self._connection = connection
        self._registered: set[str] = set()
        self._sender = Sender(connection.interrupt)

    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        table = self.qualified(parts)
        # Unlike a SELECT, this never takes the name for a file or for a Python variable.
        listing = f"SELECT name, type FROM pragma_table_info({self.bind(table)})"
        with self._explaining():
            try:
                described = self._send(listing)
            except (duckdb.CatalogException, duckdb.BinderException):
                return None
            names = [name for name, _ in described]
            try:
                self._send(f"SELECT rowid FROM {table} LIMIT 0")
                has_rowid = "rowid" not in map(str.lower, names)
            except duckdb.BinderException:  # a view
                has_rowid = False
        columns = [self._describe(table, name, type_) for name, type_ in described]
        return StoredTable(table, columns, list(map(self.quote, names)), "rowid" if has_rowid else None)

    def _describe(self, table: str, name: str, type_: str) -> StoredColumn:
        for pattern, family in _FAMILIES.items():
            if re.fullmatch(pattern, type_, re.S):
                return StoredColumn(name, family)
        if type_.startswith("ENUM("):
            labels = self.rows(f"SELECT enum_range(first({self.quote(name)})) FROM {table}")[0][0]
            return StoredColumn(name, "text", tuple(labels))
        return StoredColumn(name, "text")

    def upload(self, batches: pa.RecordBatchReader | pa.Table) -> str:
        """A table in memory is scanned where it lies. A stream is stored, and spills like any table."""
        view = self._new_name("upload")
        self._registered.add(view)
        with self._explaining():
            self._connection.register(view, batches)
        if isinstance(batches, pa.Table):
            return view
        table = self.create("upload", f"SELECT * FROM {view}")
        self.drop(view)
        return table

    def fingerprint(self, expressions: list[str]) -> list[str]:
        return [f"hash({', '.join(expressions)})"]

    def scan_parquet(self, path: str, n_columns: int) -> str:
        names = ", ".join(f"c{i}" for i in range(n_columns))
        file = self.bind(glob.escape(path))
        return f"read_parquet({file}, file_row_number = true, hive_partitioning = false) AS f ({names}, pos)"

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        with self._explaining():
            return self._send(query)

    def frame(self, query: str) -> pd.DataFrame:
        with self._explaining():
            return self._send(query, duckdb.DuckDBPyConnection.df)

    def write_parquet(self, query: str, names: Sequence[str], path: str) -> bool:
        if len(set(map(str.lower, names))) < len(names):
            return False  # DuckDB would rename one of two columns that differ only in case
        self._execute(f"COPY ({self._renamed(query, names)}) TO {self.bind(path)} (FORMAT parquet)")
        return True

    def _execute(self, statement: str) -> None:
        with self._explaining():
            self._send(statement)

    def _send(self, statement: str, fetch: Callable[[Any], Any] = duckdb.DuckDBPyConnection.fetchall) -> Any:
        text, values = self._with_values(statement, "${}".format)
        return self._sender.run(lambda: fetch(self._connection.execute(text, values)))

    def _remove(self, table: str) -> None:
        """In this thread, since no other can be asked once the interpreter is exiting."""
        with self._explaining():
            if table in self._registered:
                self._connection.unregister(table)
            else:
                self._connection.execute(f"DROP TABLE IF EXISTS {table}")

    def _disconnect(self) -> None:
        self._sender.close()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, duckdb.OutOfMemoryException):
            return f"DuckDB needs more memory. Raise memory_limit, or lower threads. ({first_line(error)})"
        if isinstance(error, duckdb.ConnectionException):
            return "The connection to DuckDB is closed. Keep it open for as long as the result is in use."
        return super()._explain(error)


class PrivateDuckDB(DuckDB):
    """An instance of our own, which spills to a folder of its own and sees the user's file as read-only."""

    def __init__(self, file: Path | None, options: Options) -> None:
        if file is not None and not file.is_file():
            raise InputError(f"There is no database file {file}.")
        self._file = None if file is None else file.resolve()
        self.holds_user_tables = file is not None
        self._spill = tempfile.TemporaryDirectory(prefix="flamematch-")
        config: dict[str, Any] = {"temp_directory": self._spill.name, "autoinstall_known_extensions": False}
        if options.threads is not None:
            config["threads"] = int(options.threads)
        super().__init__(duckdb.connect(":memory:", config=config))
        try:
            self._execute("SET enable_progress_bar = false")
            if options.memory_limit is not None:
                self._limit_memory(options.memory_limit)
            if file is not None:
                self._attach("READ_ONLY")
        except BaseException:
            self.close()
            raise

    def _limit_memory(self, limit: object) -> None:
        if not (isinstance(limit, str) and re.fullmatch(r"(?i)\s*\d+(\.\d+)?\s*[KMGT]i?B\s*", limit)):
            raise InputError(f"memory_limit must be a size such as '2GB' or '500MB', not {limit!r}.")
        self._execute(f"SET memory_limit = {self.bind(limit.strip())}")

    def _attach(self, mode: str) -> None:
        literal = str(self._file).replace("'", "''")  # ATTACH takes no bound value
        try:
            self._send(f"ATTACH '{literal}' AS {_ATTACHED} (TYPE duckdb, {mode}); USE {_ATTACHED}")
        except duckdb.Error as error:
            raise DatabaseError(
                f"Cannot open {self._file} with DuckDB: {first_line(error)} "
                "If you have it open already, give that connection as the engine."
            ) from None

    @contextmanager
    def _writable(self) -> Iterator[None]:
        detach = f"USE memory; DETACH DATABASE IF EXISTS {_ATTACHED}"
        self._execute(detach)
        try:
            self._attach("READ_WRITE")
            yield
        finally:
            self._execute(detach)
            self._attach("READ_ONLY")

    def write_table(self, query: str, names: Sequence[str], parts: Sequence[str]) -> None:
        with self._writable():
            super().write_table(query, names, parts)

    def _disconnect(self) -> None:
        super()._disconnect()
        self._connection.close()
        self._spill.cleanup()
