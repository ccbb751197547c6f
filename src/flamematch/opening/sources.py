"""Finds the user's table in a database, or else reads it and sends it there."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from flamematch.engines.sql.database import Database, StoredColumn, StoredTable, name_parts
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.stored import FileSource, TableSource
from flamematch.engines.sql.uploads import FrameUpload, StreamUpload, family_of
from flamematch.errors import InputError
from flamematch.options import Options
from flamematch.reading.loading import check_listed_columns, load
from flamematch.reading.missing_codes import Blanker
from flamematch.reading.readers import read_used, stream_table
from flamematch.reading.sources import find_files
from flamematch.reading.spellings import is_listed
from flamematch.reading.used import used_by

_FILE_ENDING = re.compile(
    r"(?i)\.(csv|tsv|txt|dat|parquet|pq|feather|arrow|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|gz|bz2|xz|zip)$"
)
_MOST_SCANNED = 200  # files in one statement; more are streamed


def open_source(db: Database, source: Any, options: Options, *, needs_order: bool) -> SqlSource:
    table = _find_table(db, source) if isinstance(source, str) else db.adopt(source)
    if table is not None:
        by_position = needs_order and options.id_column is None
        if by_position and table.row_order is None:
            raise InputError(
                f"The rows of this table have no fixed order in {db.title}. "
                "Name a column of unique whole numbers or text with id_column (--id-column)."
            )
        return TableSource(db, _named(table, options), Blanker(options.read), by_position=by_position)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        return _open_files(db, source, options)
    return FrameUpload(db, read_used(source, options.read))


def _named(table: StoredTable, options: Options) -> StoredTable:
    """With a name of its own for each column, and the id column marked."""
    names = used_by(options.read).distinct([column.name for column in table.columns], "The table")
    check_listed_columns(names, options.read)
    ids = [] if options.id_column is None else [str(options.id_column)]
    pairs = zip(table.columns, names, strict=True)
    return table._replace(columns=[c._replace(name=name, is_id=is_listed(name, ids)) for c, name in pairs])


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


def _open_files(db: Database, source: Any, options: Options) -> SqlSource:
    read = options.read
    files = find_files(source, read) if _can_be_opened_again(source) else []
    paths = [file.path.resolve() for file in files if file.path and file.format == "parquet"]
    if 0 < len(paths) == len(files) <= _MOST_SCANNED:
        loaded = load(files, read, in_memory=False)
        if table := _parquet_table(db, paths, loaded.schema):
            in_place = FileSource(db, _named(table, options), loaded.blanker, paths)
            in_place.notes = loaded.notes
            return in_place
    return StreamUpload(db, stream_table(source, read))


def _can_be_opened_again(source: Any) -> bool:
    """A file, a folder or a glob can; a pipe and an open file cannot."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return False
    path = Path(source)
    return path.is_file() or path.is_dir() or not path.exists()


def _parquet_table(db: Database, paths: Sequence[Path], schema: pa.Schema) -> StoredTable | None:
    """The files as one table, if the database would see in them just what the reading layer gives as `schema`."""
    import pyarrow.parquet as pq

    if not all(map(_is_read_alike, schema.types)) or "file_row_number" in map(str.lower, schema.names):
        return None
    selectors = [f"c{i}" for i in range(len(schema))]
    scans, offset = [], 0
    for path in paths:
        stored = pq.read_schema(path)
        scan = db.scan_parquet(str(path), len(stored))
        if scan is None or list(zip(stored.names, stored.types, strict=True))[: len(schema)] != list(
            zip(schema.names, schema.types, strict=True)
        ):
            return None
        scans.append(f"SELECT {', '.join(selectors)}, pos + {offset} AS pos FROM {scan}")
        offset += pq.read_metadata(path).num_rows
    columns = [StoredColumn(f.name, family_of(f.type), is_single=f.type == pa.float32()) for f in schema]
    return StoredTable(f"({' UNION ALL '.join(scans)}) AS files", columns, selectors, "pos", is_steady=True)


def _is_read_alike(type_: pa.DataType) -> bool:
    return family_of(type_) in ("integer", "float", "boolean") or type_ in (
        pa.string(),
        pa.large_string(),
        pa.timestamp("us"),
    )
