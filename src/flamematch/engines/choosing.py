"""Opens the engine that the user asked for."""

from typing import Any

from flamematch.engines.protocol import Engine
from flamematch.options import Options


def open_engine(engine: Any, data: Any, holdout: Any, options: Options) -> Engine:
    """`holdout` is a table in any form that `data` may take, or None."""
    if isinstance(engine, str) and engine == "bit":
        from flamematch.engines.bit.engine import BitEngine

        return BitEngine(data, holdout, options)
    from flamematch.engines.sql.opening import open_sql_engine

    return open_sql_engine(engine, data, holdout, options)
