"""Finds the user's table in a database, or else reads it and sends it there.

A string is a file if it has a slash or a data file's ending. Otherwise it is a table or a view, and a file only if
there is no such table. A name is tried as written, and then in lower case.
"""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from flamematch.core.options import Options
from flamematch.core.read_options import ReadOptions
from flamematch.engines.sql.database import Database, StoredColumn, StoredTable, name_parts
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.stored import FileSource, TableSource
from flamematch.engines.sql.uploads import FrameUpload, StreamUpload, family_of
from flamematch.errors import InputError
from flamematch.reading.formats.sources import File, explaining, find_files
from flamematch.reading.loading import check_listed_columns, is_row_label, load
from flamematch.reading.readers import read_used, stream_table
from flamematch.reading.values.missing_codes import Blanker
from flamematch.reading.values.used import used_by

_FILE_ENDING = re.compile(
    r"(?i)\.(csv|tsv|txt|dat|parquet|pq|feather|arrow|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|gz|bz2|xz|zip)$"
)
_MAX_SCANNED = 200  # files in one statement; more are streamed


def open_source(db: Database, source: Any, options: Options, *, needs_order: bool) -> SqlSource:
    by_position = needs_order and options.id_column is None
    table = users_table(db, source, options.read, by_position=by_position)
    if table is not None:
        return TableSource(db, table, Blanker(options.read), by_position=by_position)
    if isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None)):
        return _open_files(db, source, options.read)
    return FrameUpload(db, read_used(source, options.read))


def users_table(db: Database, source: Any, read: ReadOptions, *, by_position: bool) -> StoredTable | None:
    """Return the table in the database that `source` names or is, or None if it is a file or a frame."""
    table = _find_table(db, source) if isinstance(source, str) else db.adopt(source)
    if table is None:
        return None
    if by_position and table.row_order is None:
        raise InputError(
            f"The rows of this table have no fixed order in {db.title}. "
            "Name a column of unique whole numbers or text with id_column (--id-column)."
        )
    return _named(table, read)


def _named(table: StoredTable, read: ReadOptions) -> StoredTable:
    """Return the table with a distinct name for each column."""
    names = used_by(read).distinct([column.name for column in table.columns], "The table")
    check_listed_columns(names, read)
    return table._replace(
        columns=[c._replace(name=name) for c, name in zip(table.columns, names, strict=True)]
    )


def _find_table(db: Database, name: str) -> StoredTable | None:
    """Return the user's table or view of this name, or None if the name is a file's."""
    is_quoted = name.endswith(('"', "`"))
    is_plainly_file = name == "-" or _FILE_ENDING.search(name) or "/" in name or os.sep in name
    if not db.holds_user_tables or (is_plainly_file and not is_quoted):
        return None
    spellings = [name_parts(name), [name], *([] if is_quoted else [name_parts(name.lower())])]
    for parts in dict.fromkeys(map(tuple, spellings)):
        if table := db.open_table(parts):
            return table
    if glob.glob(name):  # noqa: PTH207
        return None
    raise InputError(f"There is no table {name!r} in {db.title}, and no file of that name.")


def _open_files(db: Database, source: Any, read: ReadOptions) -> SqlSource:
    files = find_files(source, read) if _can_be_opened_again(source) else []
    if table := _parquet_table(db, files):
        loaded = load(files, read, in_memory=False)
        in_place = FileSource(
            db, _named(table, read), loaded.blanker, [f.path.resolve() for f in files if f.path]
        )
        in_place.notes = loaded.notes
        return in_place
    return StreamUpload(db, stream_table(source, read))


def _can_be_opened_again(source: Any) -> bool:
    """A file, a folder or a glob can; a pipe and an open file cannot."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return False
    path = Path(source)
    return path.is_file() or path.is_dir() or not path.exists()


def _parquet_table(db: Database, files: Sequence[File]) -> StoredTable | None:
    """The files as one table, if the database would see in them just what the reading layer does."""
    import pyarrow.parquet as pq

    if not 0 < len(files) <= _MAX_SCANNED:
        return None
    scans: list[str] = []
    layouts = set()
    offset = 0
    for file in files:
        if file.format != "parquet" or file.path is None or file.partition:
            return None
        with explaining(file.name), pq.ParquetFile(file.path) as parquet:
            schema = parquet.schema_arrow
            rows = parquet.metadata.num_rows
        shown = {i: field for i, field in enumerate(schema) if not is_row_label(field.name)}
        layouts.add(tuple((field.name, field.type) for field in shown.values()))
        scan = db.scan_parquet(str(file.path.resolve()), len(schema))
        if scan is None or len(layouts) > 1 or not shown or not all(map(_is_read_alike, schema)):
            return None
        listed = ", ".join(f"c{i} AS f{place}" for place, i in enumerate(shown))
        scans.append(f"SELECT {listed}, pos + {offset} AS pos FROM {scan}")
        offset += rows
    columns = [StoredColumn(name, family_of(t), is_single=t == pa.float32()) for name, t in layouts.pop()]
    selectors = [f"f{place}" for place in range(len(columns))]
    return StoredTable(f"({' UNION ALL '.join(scans)}) AS files", columns, selectors, "pos", is_steady=True)


def _is_read_alike(field: pa.Field) -> bool:
    type_ = field.type
    if field.name.lower() == "file_row_number" or pa.types.is_dictionary(type_) or type_ == pa.float16():
        return False
    is_plain = type_ in (pa.string(), pa.large_string(), pa.timestamp("us"))
    return is_plain or family_of(type_) in ("integer", "float", "boolean")
