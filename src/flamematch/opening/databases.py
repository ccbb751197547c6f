"""Connects to the database that the user named."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flamematch.engines.sql.database import Database
from flamematch.errors import InputError, refuse_options
from flamematch.options import Options

_CHOICES = (
    "Choose 'bit', 'duckdb', 'duckdb:///file.db' or 'postgresql://...', "
    "or give an open DuckDB or psycopg connection or a SparkSession."
)
_WHERE_LIMITS_ARE_SET = {
    "An open DuckDB connection": "It would change the setting for the whole database: SET it there yourself, "
    "or give the engine as 'duckdb:///file.db'.",
    "PostgreSQL": "The server's own settings, such as work_mem, decide what a session may use.",
    "Spark": "Set the cores and the memory when you build the SparkSession.",
}


def open_database(engine: Any, options: Options) -> Database:
    if isinstance(engine, str):
        return _open_by_name(engine, options)
    if _is_instance(engine, "duckdb", "DuckDBPyConnection"):
        from flamematch.engines.sql.dialects.duck import DuckDB

        _refuse_limits("An open DuckDB connection", options)
        return DuckDB(engine)
    if _is_instance(engine, "psycopg", "Connection"):
        return _open_postgres(engine, options)
    if _is_instance(engine, "pyspark.sql", "SparkSession"):
        from flamematch.engines.sql.dialects.spark import Spark

        _refuse_limits("Spark", options)
        return Spark(engine)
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
        return _open_postgres(engine, options)
    if engine == "spark":
        install = "" if find_spec("pyspark") else " First install it with: pip install 'flamematch[spark]'"
        raise InputError(f"For Spark, give your SparkSession itself as the engine, from Python.{install}")
    # Whatever follows the first word may hold a password.
    word = re.split(r"[^\w+.-]", engine)[0]
    raise InputError(f"There is no engine {word + '...' * (word != engine)!r}. {_CHOICES}")


def _open_postgres(engine: Any, options: Options) -> Database:
    if find_spec("psycopg") is None:
        raise InputError("PostgreSQL needs psycopg. Install it with: pip install 'flamematch[postgres]'")
    from flamematch.engines.sql.dialects.postgres import PostgreSQL

    _refuse_limits("PostgreSQL", options)
    return PostgreSQL(engine)


def _refuse_limits(who: str, options: Options) -> None:
    refuse_options(
        who, _WHERE_LIMITS_ARE_SET[who], threads=options.threads, memory_limit=options.memory_limit
    )
