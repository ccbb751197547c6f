"""Opens the database that the user named, and finds the data in it or sends the data to it."""

import glob
import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flamematch.engines.sql.database import Database, StoredTable, name_parts
from flamematch.engines.sql.engine import SqlEngine
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.stored import TableSource, parquet_in_place
from flamematch.engines.sql.uploads import FrameUpload, StreamUpload
from flamematch.errors import InputError
from flamematch.options import Options
from flamematch.reading.options import ReadOptions
from flamematch.reading.sources import find_files
from flamematch.reading.streams import stream_table
from flamematch.reading.tables import read_table

_CHOICES = (
    "Choose 'bit', 'duckdb', 'duckdb:///file.db' or 'postgresql://...', "
    "or give an open DuckDB or psycopg connection or a SparkSession."
)
_FILE_ENDING = re.compile(
    r"(?i)\.(csv|tsv|txt|dat|parquet|pq|feather|arrow|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|gz|bz2|xz|zip)$"
)


def open_sql_engine(engine: Any, data: Any, holdout: Any, options: Options) -> SqlEngine:
    db = _open_database(engine, options)
    try:
        source = _open_source(db, data, options, needs_order=True)
        second = None if holdout is None else _open_source(db, holdout, options, needs_order=False)
        return SqlEngine(db, source, second, options)
    except BaseException:
        db.close()
        raise


def _open_database(engine: Any, options: Options) -> Database:
    if isinstance(engine, str):
        return _open_by_name(engine, options)
    if _is_instance(engine, "duckdb", "DuckDBPyConnection"):
        from flamematch.engines.sql.dialects.duck import DuckDB

        return DuckDB.borrow(engine, options)
    if _is_instance(engine, "psycopg", "Connection"):
        from flamematch.engines.sql.dialects.postgres import PostgreSQL

        return PostgreSQL(engine, options)
    if _is_instance(engine, "pyspark.sql", "SparkSession"):
        from flamematch.engines.sql.dialects.spark import Spark

        return Spark(engine, options)
    raise InputError(f"A {type(engine).__module__}.{type(engine).__name__} is not an engine. {_CHOICES}")


def _is_instance(value: object, module: str, name: str) -> bool:
    """Whoever made the value has imported its module, so we need not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _open_by_name(engine: str, options: Options) -> Database:
    if engine == "duckdb" or engine.startswith("duckdb:///"):
        from flamematch.engines.sql.dialects.duck import PrivateDuckDB

        path = engine.removeprefix("duckdb").removeprefix(":///")
        return PrivateDuckDB(None if path in ("", ":memory:") else Path(path).expanduser(), options)
    if engine.startswith(("postgresql://", "postgres://")):
        if find_spec("psycopg") is None:
            raise InputError("PostgreSQL needs psycopg. Install it with: pip install 'flamematch[postgres]'")
        from flamematch.engines.sql.dialects.postgres import PostgreSQL

        return PostgreSQL(engine, options)
    if engine == "spark":
        install = "" if find_spec("pyspark") else " First install it with: pip install 'flamematch[spark]'"
        raise InputError(f"For Spark, give your SparkSession itself as the engine, from Python.{install}")
    # Whatever follows the first word may hold a password.
    word = re.split(r"[^\w+.-]", engine)[0]
    raise InputError(f"There is no engine {word + '...' * (word != engine)!r}. {_CHOICES}")


def _open_source(db: Database, source: Any, options: Options, *, needs_order: bool) -> SqlSource:
    table = _find_table(db, source) if isinstance(source, str) else db.adopt(source)
    if table is not None:
        by_position = needs_order and options.id_column is None
        if by_position and table.row_order is None:
            raise InputError(
                f"The rows of this table have no fixed order in {db.title}. "
                "Name a column of unique whole numbers or text with id_column (--id-column)."
            )
        return TableSource(db, table, options.read, by_position=by_position)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        return _open_files(db, source, options.read)
    return FrameUpload(db, read_table(source, options.read))


def _find_table(db: Database, name: str) -> StoredTable | None:
    """None if the name is a file's."""
    is_quoted = name.endswith(('"', "`"))
    is_plainly_file = name == "-" or _FILE_ENDING.search(name) or "/" in name or os.sep in name
    if not db.holds_user_tables or (is_plainly_file and not is_quoted):
        return None
    spellings = [name_parts(name), [name], *([] if is_quoted else [name_parts(name.lower())])]
    for parts in dict.fromkeys(map(tuple, spellings)):
        if table := db.find_table(parts):
            return table
    if glob.glob(name):  # noqa: PTH207
        return None
    raise InputError(f"There is no table {name!r} in {db.title}, and no file of that name.")


def _open_files(db: Database, source: Any, read: ReadOptions) -> SqlSource:
    stream = stream_table(source, read)
    if _can_be_opened_again(source):
        table = parquet_in_place(db, find_files(source, read), stream.batches.schema)
        if table is not None:
            in_place = TableSource(db, table, read, by_position=True)
            in_place.notes = stream.notes
            return in_place
    return StreamUpload(db, stream)


def _can_be_opened_again(source: Any) -> bool:
    """A file or a glob can; a pipe and an open file cannot."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return False
    path = Path(source)
    return path.is_file() or not path.exists()
