"""DuckDB, on the user's connection. It has no savepoints: a statement that fails aborts their transaction.

So names are looked up in the catalog, a view is first tried on a second connection, and Ctrl-C waits for the running
statement.
"""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import duckdb
import pandas as pd
import pyarrow as pa

from flamematch.engines.sql.database import Database, Family, StoredColumn, StoredTable, first_line
from flamematch.engines.sql.dialects.duck_catalog import find_entries, new_table_name
from flamematch.engines.sql.dialects.sender import Sender

_FAMILIES: dict[str, Family] = {
    r".*\]|(STRUCT|MAP|UNION)\(.*": "nested",
    r"U?(TINY|SMALL|BIG)INT|U?INTEGER": "integer",
    r"U?HUGEINT|DECIMAL\(\d+,0\)": "long",
    r"DECIMAL.*": "decimal",
    r"FLOAT|DOUBLE": "float",
    r"BOOLEAN": "boolean",
    r"DATE|TIMESTAMP.*": "date",
    r"INTERVAL": "duration",
}
_QUOTED_OR_SORTED = re.compile(r"""("[^"]*"|'[^']*')|ORDER BY ([\w.]++(?:, [\w.]++)*+)(?! (?:ASC|DESC)|\()""")
# The prefixes of closed runs whose tables may remain, as when a rollback undoes their DROP. A later run drops them.
_ENDED: set[str] = set()
_IN_USE: list[duckdb.DuckDBPyConnection] = []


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
        self._known_state: bool | None = None

    def _is_in_transaction(self) -> bool:
        """Return whether the user has a transaction open. Outside one, each statement gets a new transaction id."""
        if self._known_state is None or self._is_handed_over:
            first, second = (self._connection.execute("SELECT txid_current()").fetchall() for _ in range(2))
            self._known_state = first == second
        return self._known_state

    def _would_cost_work(self) -> bool:
        with self._explaining():
            return self._is_in_transaction()

    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        entries = find_entries(self, parts)
        if not entries:
            return None
        table = self.qualified(entries[0].parts if len(entries) == 1 else parts)
        with self._explaining():
            relation = self._connection.sql(f"SELECT * FROM {table}")  # only bound, which aborts nothing
            names = relation.columns
            types = relation.types
        is_table = all(entry.is_table for entry in entries)
        row_order = "rowid" if is_table and "rowid" not in map(str.lower, names) else None
        columns = list(map(_describe, names, types))
        return StoredTable(table, columns, list(map(self.quote, names)), row_order, is_table)

    def rehearse(self, query: str) -> None:
        """Try the query on a second connection, which sees what is committed, so that a failure aborts nothing."""
        if not self._would_cost_work():
            return
        with self._explaining(), self._connection.cursor() as other:
            sender = Sender(other.interrupt)
            try:
                with suppress(duckdb.CatalogException, duckdb.BinderException):
                    sender.run(
                        lambda: other.execute(f"SELECT max(hash(*COLUMNS(*))) FROM ({query})").fetchall()
                    )
            finally:
                sender.close()

    def digest(self, expressions: Sequence[str]) -> str:
        return f"CAST(hash(hash({', '.join(expressions)})) >> 32 AS BIGINT)"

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

    def scan_parquet(self, path: str, n_columns: int) -> str | None:
        if not self._reaches_files():
            return None
        names = ", ".join(f"c{i}" for i in range(n_columns))
        file = self.bind(glob.escape(path))
        return f"read_parquet({file}, file_row_number = true, hive_partitioning = false) AS f ({names}, pos)"

    def _reaches_files(self) -> bool:
        return not self._would_cost_work() and self.value("SELECT current_setting('enable_external_access')")

    def run(self, statement: str) -> list[tuple[Any, ...]]:
        with self._explaining():
            return self._send(statement)

    def frame(self, query: str) -> pd.DataFrame:
        with self._explaining():
            return self._send(query, duckdb.DuckDBPyConnection.df)

    def write_parquet(self, query: str, names: Sequence[str], path: str) -> bool:
        if not self._reaches_files():
            return False
        if len(set(map(str.lower, names))) < len(names):
            return False  # DuckDB would rename one of two columns that differ only in case
        self.run(f"COPY ({self._renamed(query, names)}) TO {self.bind(path)} (FORMAT parquet)")
        return True

    def write_table(self, query: str, names: Sequence[str], parts: Sequence[str]) -> None:
        super().write_table(query, names, new_table_name(self, parts, in_transaction=self._would_cost_work()))

    def _send(self, statement: str, fetch: Callable[[Any], Any] = duckdb.DuckDBPyConnection.fetchall) -> Any:
        text, values = self._with_values(_QUOTED_OR_SORTED.sub(_ascending, statement), "${}".format)
        is_patient = self._is_in_transaction()  # to interrupt the statement would abort it
        return self._sender.run(lambda: fetch(self._connection.execute(text, values)), is_patient)

    def _remove(self, table: str) -> None:
        """Drop the table from this thread, since no other can be asked once the interpreter is exiting."""
        with self._explaining():
            if table in self._registered:
                self._connection.unregister(table)
            else:
                self._connection.execute(f"DROP TABLE IF EXISTS {table}")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        _IN_USE.append(self._connection)
        try:
            with super()._explaining():
                yield
        finally:
            _IN_USE.remove(self._connection)

    def _clear(self) -> None:
        if self._connection in _IN_USE:
            # The garbage collector called, and a statement now would take another run's answer.
            _ENDED.add(self._prefix)
            return
        with self._explaining():
            try:
                self._known_state = None
                if self._is_in_transaction():
                    _ENDED.add(self._prefix)
                self._drop_leftovers()
            except duckdb.TransactionException:
                # Nothing in an aborted transaction can be saved, so an empty one can stand in for it.
                self._connection.rollback()
                self._drop_leftovers()
                self._connection.begin()
                with suppress(duckdb.Error):
                    self._connection.execute("SELECT error('aborted')").fetchall()

    def _drop_leftovers(self) -> None:
        listing = (
            "SELECT table_name, false FROM duckdb_tables() WHERE temporary "
            "UNION ALL SELECT view_name, true FROM duckdb_views() WHERE temporary AND NOT internal"
        )
        for name, is_view in self._connection.execute(listing).fetchall():
            prefix = name[: len(self._prefix)]
            if prefix == self._prefix or prefix in _ENDED:
                self._connection.execute(
                    f"DROP {'VIEW' if is_view else 'TABLE'} temp.main.{self.quote(name)}"
                )
        for view in self._registered & self._tables:
            self._connection.unregister(view)  # lets go of its Arrow table

    def _disconnect(self) -> None:
        self._sender.close()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, duckdb.OutOfMemoryException):
            return f"DuckDB needs more memory. Raise memory_limit, or lower threads. ({first_line(error)})"
        if isinstance(error, duckdb.ConnectionException):
            return "The connection to DuckDB is closed. Keep it open for as long as the result is in use."
        if isinstance(error, duckdb.TransactionException) and "aborted" in str(error):
            return "Your transaction in DuckDB has failed. Roll it back first."
        if isinstance(error, duckdb.CatalogException) and self._prefix in first_line(error):
            return "The run's temporary tables are gone from DuckDB, as after a rollback. Match again."
        return super()._explain(error)


def _describe(name: str, type_: Any) -> StoredColumn:
    if type_.id == "enum":
        return StoredColumn(name, "text", tuple(dict(type_.children)["values"]))
    families = (family for pattern, family in _FAMILIES.items() if re.fullmatch(pattern, str(type_), re.S))
    return StoredColumn(name, next(families, "text"), is_single=type_.id == "float")


def _ascending(found: re.Match[str]) -> str:
    """Add ASC to a bare ORDER BY, whose meaning otherwise depends on the database's `default_order`."""
    return found[1] or f"ORDER BY {found[2].replace(',', ' ASC,')} ASC"
