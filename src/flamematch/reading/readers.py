"""Read any source: whole as a pandas frame or, for engines that hold it outside memory, as Arrow batches."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.read_options import ReadOptions
from flamematch.core.remarks import UnitNote
from flamematch.core.source import Stream, Table, file_versions
from flamematch.errors import InputError
from flamematch.reading.context import Reading
from flamematch.reading.formats.sources import File
from flamematch.reading.loading import Loaded, check_listed_columns, load, open_input
from flamematch.reading.values.column_types import LARGEST_EXACT
from flamematch.reading.values.used import used_by

_LARGE_BYTES = 64 << 20
_MAX_COPIED_FILES = 32
_MAX_COPIED_BYTES = 1 << 30
_CHANGED = "The data has changed since the run began to read it. Match again."


def read_table(source: object, options: ReadOptions) -> Table:
    """Read a path, a folder, a glob, "-", an open file, or a pandas, Polars or Arrow table."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, Reading(options, only_used=False))
    return _gathered(load(open_input(source, options), options, in_memory=True))


def read_used(source: object, options: ReadOptions) -> Table:
    """As `read_table`, but the columns that the run does not use are left until someone asks for them."""
    if used_by(options).others or (isinstance(source, pd.DataFrame) and not options.missing_values):
        return read_table(source, options)
    if isinstance(source, pd.DataFrame):
        frame = source.copy(deep=False)
        table = _from_frame(frame, Reading(options, only_used=True))
        return replace(table, whole=cache(lambda: read_table(frame, options).frame))
    opened = open_input(source, options)
    loaded = load(opened, options, in_memory=True, only_used=True)
    table = _gathered(loaded)
    if len(loaded.schema) == len(loaded.names):
        return table
    held = [file.held(options) for file in opened] if isinstance(opened, list) else opened

    @cache
    def whole() -> pd.DataFrame:
        frame = _gathered(load(held, options, in_memory=True)).frame
        if len(frame) != len(table.frame):
            raise InputError(_CHANGED)
        return frame

    return replace(table, names=list(loaded.names), whole=whole)


def _gathered(loaded: Loaded) -> Table:
    frame = _as_frame(pa.concat_tables(list(loaded.read()) or [loaded.schema.empty_table()]))
    return Table(frame, _all_notes(loaded), loaded.codes, variable_labels=loaded.variable_labels)


def _as_frame(table: pa.Table) -> pd.DataFrame:
    table = pa.table([_without_null_category(column) for column in table.columns], names=table.column_names)
    inexact = {name: table[name] for name in table.column_names if _floats_would_merge(table[name])}
    # Converting a large table column by column frees each as it goes, and so halves the peak.
    large = table.nbytes > _LARGE_BYTES
    frame = table.to_pandas(split_blocks=large, self_destruct=large)
    for name, column in inexact.items():
        dtype = "UInt64" if column.type == pa.uint64() else "Int64"
        frame[name] = pd.array(column.to_pylist(), dtype)
    return frame


def _all_notes(loaded: Loaded) -> list[str]:
    """Return the notes on a table. Call it once the used columns have been read and their codes counted."""
    durations = [f.name for f in loaded.schema if pa.types.is_duration(f.type) and f.name in loaded.used]
    notes = dict.fromkeys(loaded.notes)
    return [*notes, *map(UnitNote, durations), *loaded.blanker.remarks(loaded.schema.names)]


def _from_frame(frame: pd.DataFrame, reading: Reading) -> Table:
    """The caller's own frame, unless declared missing values have to be blanked in a copy."""
    names = list(frame.columns)
    reading.used.refuse_repeats(names, "The table")
    check_listed_columns(names, reading.options)
    durations = [name for name, dtype in frame.dtypes.items() if dtype.kind == "m" and name in reading.used]
    if reading.options.missing_values:
        frame = frame.copy(deep=False)
        wanted = set(reading.wanted(names))
        for place, name in enumerate(names):
            if name in wanted:
                column = frame.iloc[:, place]
                kept = reading.blanker.series(name, column)
                if kept is not column:
                    frame.isetitem(place, kept)
    return Table(frame, [*map(UnitNote, durations), *reading.blanker.remarks(names)])


def _without_null_category(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Decode a dictionary that has null as a category, which Arrow allows and pandas does not."""
    if pa.types.is_dictionary(column.type) and any(chunk.dictionary.null_count for chunk in column.chunks):
        return column.cast(column.type.value_type)
    return column


def _floats_would_merge(column: pa.ChunkedArray) -> bool:
    """Return whether a column of whole numbers with missing values has values that pandas's floats would merge."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return False
    return max(map(abs, pc.min_max(column).as_py().values())) >= LARGEST_EXACT


def stream_table(source: object, options: ReadOptions) -> Stream:
    """Stream the columns that a run uses; memory is bounded for delimited text and Parquet.

    Text is checked and typed in a first pass, so any fault in it is raised here and not among the batches.
    """
    opened = open_input(source, options)
    loaded = load(opened, options, in_memory=False, only_used=True)
    if options.missing_values:  # the notes say what each code removes, so it is counted first
        for _ in loaded.read():
            pass
    batches = (batch for table in loaded.read() for batch in table.to_batches())
    reader = pa.RecordBatchReader.from_batches(loaded.schema, batches)
    whole = _reading_again(opened, options) if len(loaded.schema) < len(loaded.names) else None
    return Stream(reader, _all_notes(loaded), loaded.codes, loaded.names, whole, loaded.variable_labels)


def _reading_again(
    opened: pa.Table | list[File], options: ReadOptions
) -> Callable[[], Iterator[pd.DataFrame]]:
    """Return a function that reads every column later, a frame at a time.

    Files are copied aside as they are now. Those too many or too large for that must stay unchanged.
    """
    watched = [file.origin for file in opened if file.origin] if isinstance(opened, list) else []
    versions = file_versions(watched)
    if 0 < len(watched) <= _MAX_COPIED_FILES and sum(size for size, _, _ in versions) <= _MAX_COPIED_BYTES:
        opened = [file.held(options, on_disk=True) for file in opened]
        watched = []
        versions = []

    def check() -> None:
        if file_versions(watched) != versions:
            raise InputError(_CHANGED)

    def frames() -> Iterator[pd.DataFrame]:
        check()
        loaded = load(opened, options, in_memory=False)
        yield from map(_as_frame, filter(len, loaded.read()))
        check()

    return frames
