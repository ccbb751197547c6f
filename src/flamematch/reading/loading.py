"""Load any source but a pandas frame as typed Arrow tables, for reading whole and for streaming alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.source import Codes
from flamematch.errors import InputError, show, suggest
from flamematch.read_options import ReadOptions
from flamematch.reading.columns import TextColumn, describe_columns, settle_columns
from flamematch.reading.delimited import DelimitedFile
from flamematch.reading.labelled import read_labelled
from flamematch.reading.layout import is_unnamed, refuse_repeats
from flamematch.reading.sources import File, explaining, find_files
from flamematch.reading.spellings import is_listed, tidy_name
from flamematch.reading.values import missing_numbers
from flamematch.reading.workbooks import Sheet

_CELLS_PER_BATCH = 1 << 22
_INT64_DIGITS = 18


@dataclass(frozen=True)
class Loaded:
    """Tables of one schema, in file order. The notes are complete before the first table is taken."""

    schema: pa.Schema
    tables: Iterator[pa.Table]
    notes: list[str] = field(default_factory=list)
    codes: Codes = field(default_factory=dict)


@dataclass(frozen=True)
class _Part:
    """A source that has types of its own."""

    name: str
    schema: pa.Schema
    tables: Callable[[], Iterable[pa.Table]]


def load(source: Any, options: ReadOptions, *, in_memory: bool) -> Loaded:
    """Text is typed from all its values, so it is read twice unless it may stay `in_memory`."""
    if (table := _as_arrow(source)) is not None:
        loaded = _load_typed([_Part("The table", table.schema, lambda: [table])], [], {})
    else:
        loaded = _load_files(find_files(source, options), options, in_memory)
    check_listed_columns(loaded.schema.names, options)
    if not options.missing_values:
        return loaded
    tables = (_without_declared_missing(table, options) for table in loaded.tables)
    return Loaded(loaded.schema, tables, loaded.notes, loaded.codes)


def check_listed_columns(names: Sequence[object], options: ReadOptions) -> None:
    for option in ("text_columns", "number_columns"):
        for listed in getattr(options, option):
            if not is_listed(listed, map(str, names)):
                raise InputError(
                    f"There is no column {listed!r}, which {option} lists. {suggest(listed, names)}"
                )


def _as_arrow(source: Any) -> pa.Table | None:
    try:
        if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
            return source.lazy().collect().to_arrow()
        return pa.table(source) if hasattr(source, "__arrow_c_stream__") else None
    except pa.ArrowException as error:
        raise InputError(f"Cannot read the {type(source).__name__} as an Arrow table: {error}.") from error


def _load_files(files: list[File], options: ReadOptions, in_memory: bool) -> Loaded:
    first = files[0]
    if other := next((file for file in files if file.format != first.format), None):
        raise InputError(f"{first.name} is {first.format}, but {other.name} is {other.format}.")
    notes = [f"Read {len(files)} files, from {first.name} to {files[-1].name}."] if len(files) > 1 else []
    if first.format in ("csv", "excel"):
        return _load_text(files, options, notes, in_memory)
    codes: Codes = {}
    return _load_typed([_open_typed(file, options, notes, codes) for file in files], notes, codes)


def _align(names: Sequence[str], expected: Sequence[str], name: str, first: str) -> list[str]:
    """A later file's column names as the first file spells them. Both must have the same columns."""
    exact, by_key = set(expected), {tidy_name(column): column for column in expected}
    aligned = [column if column in exact else by_key.get(tidy_name(column), column) for column in names]
    if different := sorted(column for column in exact ^ set(aligned) if not is_unnamed(column)):
        raise InputError(f"{first} and {name} have different columns: only one has {show(different)}.")
    refuse_repeats(aligned, name)
    return aligned


def _load_text(files: list[File], options: ReadOptions, notes: list[str], in_memory: bool) -> Loaded:
    readers = [(DelimitedFile if file.format == "csv" else Sheet)(file, options, notes) for file in files]
    expected = readers[0].layout.names
    names = [
        _align(r.layout.names, expected, f.name, files[0].name) for r, f in zip(readers, files, strict=True)
    ]
    columns = {
        name: TextColumn(name, options) for name in dict.fromkeys(name for own in names for name in own)
    }

    def read(notes: list[str]) -> Iterator[dict[str, pa.Array]]:
        for reader, own in zip(readers, names, strict=True):
            for table in reader.tables(notes):
                found = {
                    name: column.chunk(0)
                    for name, column in zip(own, table.combine_chunks().columns, strict=True)
                }
                yield found | {name: pa.nulls(len(table), pa.string()) for name in columns.keys() - found}

    held, any_rows = [], False
    for part in read(notes):
        for name, column in columns.items():
            column.add(part[name])
        any_rows = True
        if in_memory:
            held.append(part)
    if not any_rows:
        raise InputError(f"{files[0].name} has a header but no rows of data.")

    kept = {name: column for name, column in columns.items() if column.filled or not is_unnamed(name)}
    if empty := len(columns) - len(kept):
        notes.append(f"Skipped {empty:,} empty column{'s' * (empty > 1)} without a name.")
    delimiter = readers[0].delimiter
    settle_columns(kept, delimiter)
    notes += describe_columns(kept, delimiter, options)
    schema = pa.schema({name: column.type for name, column in kept.items()})
    parts = (held.pop(0) for _ in range(len(held))) if in_memory else read([])
    tables = (pa.table([c.convert(part[name]) for name, c in kept.items()], schema=schema) for part in parts)
    return Loaded(schema, tables, notes)


def _open_typed(file: File, options: ReadOptions, notes: list[str], codes: Codes) -> _Part:
    if file.format == "parquet":
        import pyarrow.parquet as pq

        with explaining(file.name), file.on_disk() as path:
            return _Part(file.name, pq.read_schema(path), partial(_parquet_tables, file))
    table = _read_feather(file) if file.format == "feather" else read_labelled(file, options, notes, codes)
    return _Part(file.name, table.schema, lambda: [table])


def _parquet_tables(file: File) -> Iterator[pa.Table]:
    import pyarrow.parquet as pq

    with explaining(file.name), file.on_disk() as path, pq.ParquetFile(path, pre_buffer=False) as parquet:
        for batch in parquet.iter_batches(max(1, _CELLS_PER_BATCH // max(1, len(parquet.schema)))):
            yield pa.Table.from_batches([batch])


def _read_feather(file: File) -> pa.Table:
    import pyarrow.feather

    with explaining(file.name), file.on_disk() as path, pa.OSFile(str(path)) as stream:
        is_stream = file.head.startswith(b"\xff")
        return pa.ipc.open_stream(stream).read_all() if is_stream else pyarrow.feather.read_table(stream)


def _load_typed(parts: list[_Part], notes: list[str], codes: Codes) -> Loaded:
    first = parts[0]
    names = [_align(part.schema.names, first.schema.names, part.name, first.name) for part in parts]
    schemas = [
        pa.schema(
            (name, _plain_type(type_))
            for name, type_ in zip(own, part.schema.types, strict=True)
            if not name.startswith("__index_level_")  # the row labels of a saved pandas frame
        )
        for part, own in zip(parts, names, strict=True)
    ]
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The files from {first.name} on differ in the type of a column: {error}.") from None

    def tables() -> Iterator[pa.Table]:
        for part, own in zip(parts, names, strict=True):
            with explaining(part.name, KeyError):
                for table in part.tables():
                    yield table.rename_columns(own).select(schema.names).cast(schema)

    return Loaded(schema, tables(), notes, codes)


def _plain_type(type_: pa.DataType) -> pa.DataType:
    """A type that pandas and DuckDB both hold natively, as they would hold the same column from text."""
    if pa.types.is_decimal(type_):
        return pa.float64() if type_.scale else pa.int64() if type_.precision <= _INT64_DIGITS else type_
    if pa.types.is_date(type_):
        return pa.timestamp("us")
    if pa.types.is_string_view(type_):
        return pa.large_string()
    if pa.types.is_float16(type_):
        return pa.float32()
    if pa.types.is_dictionary(type_):
        return pa.dictionary(pa.int32(), _plain_type(type_.value_type), type_.ordered)
    return type_


def _without_declared_missing(table: pa.Table, options: ReadOptions) -> pa.Table:
    numbers = pa.array(list(map(float, missing_numbers(options))), pa.float64())

    def mask(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            declared = pc.is_in(column.cast(pa.float64(), safe=False), numbers)
        elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            declared = pc.is_in(column, pa.array(options.missing_values, column.type))
        else:
            return column
        return pc.if_else(declared, pa.scalar(None, column.type), column)

    return pa.table([mask(column) for column in table.columns], schema=table.schema)
