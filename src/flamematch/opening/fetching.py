"""Opens the user's table in memory, wherever it is kept, for a method that cannot run in a database."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.options import Options
from flamematch.core.source import Table
from flamematch.encoding.columns import Header
from flamematch.encoding.planning import check_ids, used_columns
from flamematch.engines.bit.engine import BitEngine
from flamematch.errors import InputError
from flamematch.opening import open_engine
from flamematch.reading.readers import read_used
from flamematch.reading.values.missing_codes import Blanker
from flamematch.reading.values.used import for_columns, used_by


def open_in_memory(engine: Any, data: Any, options: Options) -> BitEngine:
    """Return the in-memory engine on `data`. Of a table in a database, it holds only the columns in use."""
    if isinstance(engine, str) and engine == "bit":
        opened = open_engine(engine, data, None, options)
        assert isinstance(opened, BitEngine)
        return opened
    options = replace(options, read=for_columns(options.read, used_columns(options)))
    table = _fetch(engine, data, options)
    if table is None:
        table = read_used(data, options.read)
        note = "The data is not a table in the database, and this method runs in memory, so `engine` was not used."
        table = replace(table, notes=[*table.notes, note])
    return BitEngine(table, None, options)


def _fetch(engine: Any, data: Any, options: Options) -> Table | None:
    """Return the columns in use of a table in the database, or None if `data` is a file or a frame."""
    from flamematch.engines.sql.stored import TableSource
    from flamematch.opening.databases import open_database
    from flamematch.opening.sources import users_table

    db = open_database(engine, options)
    try:
        by_position = options.id_column is None
        whole = users_table(db, data, options.read, by_position=by_position)
        if whole is None:
            return None
        names: list[Hashable] = [column.name for column in whole.columns]
        used = [names.index(name) for name in used_by(options.read).among(names)]
        table = whole._replace(
            columns=[whole.columns[i] for i in used], selectors=[whole.selectors[i] for i in used]
        )
        source = TableSource(db, table, Blanker(options.read), by_position=by_position)
        if source.n_rows == 0:
            raise InputError("The data has no rows.")
        summaries = dict(zip(source.columns, source.summaries(source.columns), strict=True))
        id_column = None if by_position else Header(names).find(options.id_column, "id column")
        if id_column is not None:
            check_ids(id_column, summaries[id_column], source.n_rows)
        link = "source.pos" if id_column is None else source.fields[id_column].sql
        places = db.create_numbered("fetched", f"SELECT {link} AS id FROM {source.relation}", "id", "pos")
        frame = joined(source.own_rows(places, id_column), keeps_index=False)
    finally:
        db.close()
    if id_column is not None:
        frame.index = pd.Index(frame[id_column], name=id_column)
    note = (
        f"This method runs in memory, so the {len(frame.columns):,} columns in use were fetched from {db.title} for "
        f"all {len(frame):,} rows. No other column was fetched, and the result holds none."
    )
    return Table(frame, [*source.notes, note], names=names)
