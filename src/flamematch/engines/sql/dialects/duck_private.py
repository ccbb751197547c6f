"""A DuckDB of our own, which spills to a folder of its own and sees the user's file as read-only."""

import re
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import duckdb

from flamematch.core.options import Options
from flamematch.engines.sql.database import first_line
from flamematch.engines.sql.dialects.duck import DuckDB
from flamematch.errors import DatabaseError, InputError

_RESERVED = ("", "main", "memory", "system", "temp")
_READERS: "weakref.WeakSet[PrivateDuckDB]" = weakref.WeakSet()
_ATTACHING = threading.RLock()


class PrivateDuckDB(DuckDB):
    def __init__(self, file: Path | None, options: Options) -> None:
        if file is not None and not file.is_file():
            raise InputError(f"There is no database file {file}.")
        self._file = None if file is None else file.resolve()
        self.holds_user_tables = file is not None
        self._turn = threading.RLock()  # another result takes it to export to our file
        self._spill = tempfile.TemporaryDirectory(prefix="flamematch-", ignore_cleanup_errors=True)
        config: dict[str, Any] = {"temp_directory": self._spill.name, "autoinstall_known_extensions": False}
        if options.threads is not None:
            config["threads"] = int(options.threads)
        super().__init__(duckdb.connect(":memory:", config=config))
        try:
            self.run("SET enable_progress_bar = false")
            # Our joins have the narrower table on the right. DuckDB may swap the sides, and so hash the wide rows
            # of one join for the next, which runs out of memory where the order as written spills to disk.
            self.run("SET disabled_optimizers = 'build_side_probe_side'")
            if options.memory_limit is not None:
                self._limit_memory(options.memory_limit)
            if file is not None:
                stem = file.name.lstrip(".").partition(".")[0]  # what DuckDB calls it, as may its views
                self._catalog = self.quote(f"{stem}_db" if stem.lower() in _RESERVED else stem)
                with _ATTACHING:
                    self._attach("READ_ONLY")
                    _READERS.add(self)
        except BaseException:
            self.close()
            raise

    def _limit_memory(self, limit: object) -> None:
        if not (isinstance(limit, str) and re.fullmatch(r"(?i)\s*\d+(\.\d+)?\s*[KMGT]i?B\s*", limit)):
            raise InputError(f"memory_limit must be a size such as '2GB' or '500MB', not {limit!r}.")
        self.run(f"SET memory_limit = {self.bind(limit.strip())}")

    def _is_in_transaction(self) -> bool:
        return False

    def _send(self, statement: str, fetch: Callable[[Any], Any] = duckdb.DuckDBPyConnection.fetchall) -> Any:
        with self._turn:
            return super()._send(statement, fetch)

    def _attach(self, mode: str) -> None:
        literal = str(self._file).replace("'", "''")  # ATTACH takes no bound value
        try:
            self._send(
                f"ATTACH '{literal}' AS {self._catalog} (TYPE duckdb, {mode}); USE {self._catalog}.main"
            )
        except duckdb.Error as error:
            raise DatabaseError(
                f"Cannot open {self._file} with DuckDB: {first_line(error)} "
                "If you have it open already, give that connection as the engine."
            ) from None

    def _detach(self) -> None:
        self.run(f"USE memory.main; DETACH DATABASE IF EXISTS {self._catalog}")

    @contextmanager
    def _writable(self) -> Iterator[None]:
        """A file has readers or one writer, so every result of this process lets go of it meanwhile."""
        with _ATTACHING, ExitStack() as afterwards:
            for reader in [reader for reader in _READERS if reader._file == self._file]:
                afterwards.enter_context(reader._turn)
                if not reader._is_closed:
                    reader._detach()
                    afterwards.callback(reader._attach, "READ_ONLY")
            self._attach("READ_WRITE")
            afterwards.callback(self._detach)
            yield

    def write_table(self, query: str, names: Sequence[str], parts: Sequence[str]) -> None:
        with self._writable():
            super().write_table(query, names, parts)

    def _clear(self) -> None:
        """The tables go with the instance."""

    def close(self) -> None:
        with self._turn:
            super().close()

    def _disconnect(self) -> None:
        super()._disconnect()
        self._connection.close()
        self._spill.cleanup()
