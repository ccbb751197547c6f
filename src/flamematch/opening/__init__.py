"""Opens the user's tables, once, and hands them to the engine that the user asked for."""

from dataclasses import replace
from typing import Any

from flamematch.core.options import Options
from flamematch.core.protocols import Engine
from flamematch.encoding.planning import used_columns
from flamematch.engines.bit.engine import BitEngine
from flamematch.errors import refuse_options
from flamematch.reading.readers import read_used
from flamematch.reading.values.used import for_columns


def open_engine(engine: Any, data: Any, holdout: Any, options: Options) -> Engine:
    """`holdout` is a table in any form that `data` may take, or None."""
    options = replace(options, read=for_columns(options.read, used_columns(options)))
    if isinstance(engine, str) and engine == "bit":
        advice = "It does not spill: use engine 'duckdb'."
        refuse_options("The bit engine", advice, memory_limit=options.memory_limit)
        table = read_used(data, options.read)
        return BitEngine(table, None if holdout is None else read_used(holdout, options.read), options)

    from flamematch.engines.sql.engine import SqlEngine
    from flamematch.opening.databases import open_database
    from flamematch.opening.sources import open_source

    db = open_database(engine, options)
    try:
        source = open_source(db, data, options, needs_order=True)
        second = None if holdout is None else open_source(db, holdout, options, needs_order=False)
        return SqlEngine(source, second, options)
    except BaseException:
        db.close()
        raise
