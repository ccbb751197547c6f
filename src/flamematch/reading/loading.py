"""Load any source but a pandas frame as typed Arrow tables, for reading whole and for streaming alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.read_options import ReadOptions
from flamematch.core.words import counted
from flamematch.errors import InputError, show, suggest
from flamematch.reading.context import Part, Reading
from flamematch.reading.formats.decoding import decode_value
from flamematch.reading.formats.delimited import open_delimited
from flamematch.reading.formats.layout import is_unnamed
from flamematch.reading.formats.sources import File, explaining, find_files
from flamematch.reading.formats.truncation import check_arrow_stream
from flamematch.reading.values.column_types import LARGEST_EXACT
from flamematch.reading.values.columns import TextColumn, describe_columns, settle_columns
from flamematch.reading.values.spellings import is_listed, tidy_name

_CELLS_PER_BATCH = 1 << 22
_MIN_ROWS_TO_SHARE = 20_000
_INT64_DIGITS = 18
_DOUBLE_DIGITS = 15
_MAX_DAYS = 100_000_000


def open_input(source: Any, options: ReadOptions) -> pa.Table | list[File]:
    """Return a Polars or Arrow table as Arrow, and for any other source the files that it names."""
    try:
        if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
            return source.lazy().collect().to_arrow()
        if hasattr(source, "__arrow_c_stream__"):
            return pa.table(source)
    except pa.ArrowException as error:
        raise InputError(f"Cannot read the {type(source).__name__} as an Arrow table: {error}.") from error
    return find_files(source, options)


def load(
    opened: pa.Table | list[File], options: ReadOptions, *, in_memory: bool, only_used: bool = False
) -> "Loaded":
    """Settle the names and types of a source's columns, and return the means to read them.

    Text is typed from all its values, so it is read twice unless it may stay `in_memory` for one `read`.
    """
    loaded: Loaded
    if isinstance(opened, list) and opened[0].format in ("csv", "excel"):
        loaded = _Text(opened, options, only_used, in_memory)
    else:
        loaded = _Typed(opened, options, only_used)
    check_listed_columns(loaded.names, options)
    return loaded


def check_listed_columns(names: Sequence[object], options: ReadOptions) -> None:
    for option in ("text_columns", "number_columns"):
        for listed in getattr(options, option):
            if not is_listed(listed, map(str, names)):
                raise InputError(
                    f"There is no column {listed!r}, which {option} lists. {suggest(listed, names)}"
                )


def is_row_label(name: str) -> bool:
    """Whether a column is the nameless index of a saved pandas frame."""
    return name.startswith("__index_level_")


class Loaded(Reading):
    """The parts of a source as one table. Its `schema` has the columns that were wanted, of all its `names`."""

    schema: pa.Schema

    def __init__(self, opened: pa.Table | list[File], options: ReadOptions, only_used: bool) -> None:
        super().__init__(options, only_used)
        if isinstance(opened, pa.Table):
            self._parts = [_whole(opened, "The table", self)]
        else:
            self._parts = _open_files(opened, self)
        self._spellings = self._align()
        self.names = list(dict.fromkeys(name for own in self._spellings for name in own))

    def read(self) -> Iterator[pa.Table]:
        """Yield the columns of the schema in tables, in file order, less the codes that `blanker` counts."""
        raise NotImplementedError

    def _align(self) -> list[dict[str, str]]:
        """For each part, its own name for each column that it has, under the first part's spelling."""
        first = self._parts[0]
        exact = dict.fromkeys([*first.names, *first.partition])
        by_key = {tidy_name(column): column for column in exact}
        aligned = []
        for part in self._parts:
            own = list(dict.fromkeys([*part.names, *part.partition]))
            spelled = [column if column in exact else by_key.get(tidy_name(column), column) for column in own]
            odd = sorted(c for c in exact.keys() ^ spelled if c in self.used and not is_unnamed(c))
            if odd:
                raise InputError(
                    f"{first.name} and {part.name} have different columns: only one has {show(odd)}."
                )
            aligned.append(dict(zip(self.used.distinct(spelled, part.name), own, strict=True)))
        return aligned

    def _stored(self, names: list[str], convert: Callable[[str, Any], Any]) -> Iterator[dict[str, Any]]:
        """Yield the converted columns, some rows at a time. One that a part lacks has its folder's value, if any."""
        for part, own in zip(self._parts, self._spellings, strict=True):
            inside = {name: own[name] for name in names if own.get(name) in part.types}
            with explaining(part.name, KeyError):
                for table in part.tables(list(inside.values()) or part.names[:1]):
                    columns = {}
                    for name in names:
                        if name in inside:
                            column = table[inside[name]]
                        else:
                            column = self._repeat(part.partition.get(own.get(name, "")), len(table))
                        columns[name] = convert(name, column)
                    yield columns

    def _repeat(self, value: Any, n_rows: int) -> pa.ChunkedArray:
        return pa.chunked_array([pa.repeat(value, n_rows)])


class _Text(Loaded):
    """Delimited files or sheets, whose columns are typed by their values."""

    def __init__(self, files: list[File], options: ReadOptions, only_used: bool, in_memory: bool) -> None:
        super().__init__(files, options, only_used)
        self._held: list[dict[str, pa.Array]] = []
        columns = self._learn(self.wanted(self.names), hold=in_memory)

        empty = {name for name, column in columns.items() if not column.filled and is_unnamed(name)}
        if count := sum(name in self.used for name in empty):
            self.notes.append(f"Skipped {counted(count, 'empty column')} without a name.")
        self.names = [name for name in self.names if name not in empty]
        self._kept = {name: column for name, column in columns.items() if name not in empty}

        witnesses = {}
        others = [name for name in self.names if name not in columns]
        if others and any(column.is_unsettled or column.answers for column in self._kept.values()):
            witnesses = self._learn(others, hold=False)  # a value must not depend on which columns are used
        settle_columns(self._kept | witnesses, self._parts[0].delimiter)
        self.notes += describe_columns(self._kept, options)
        self.schema = pa.schema({name: column.type for name, column in self._kept.items()})

    def read(self) -> Iterator[pa.Table]:
        names = self.schema.names
        parts = self._texts(names)
        if self._held:
            parts = (self._held.pop(0) for _ in range(len(self._held)))  # each is freed once it is typed
        for part in parts:
            texts = [self.blanker.spelled(name, part[name]) for name in names]
            typed = _by_column(TextColumn.convert, self._kept.values(), texts)
            yield pa.table(list(map(self.blanker.array, names, typed)), names=names)

    def _learn(self, names: list[str], *, hold: bool) -> dict[str, TextColumn]:
        """Go through the text of some columns to type them. With `hold`, it stays in memory for `read`."""
        columns = {name: TextColumn(name, self.options) for name in names}
        texts = None
        for texts in self._texts(names):
            _by_column(TextColumn.add, columns.values(), list(texts.values()))
            if hold:
                self._held.append(texts)
        if texts is None:
            raise InputError(f"{self._parts[0].name} has a header but no rows of data.")
        return columns

    def _texts(self, names: list[str]) -> Iterator[dict[str, pa.Array]]:
        return self._stored(names, lambda _, column: column.combine_chunks())

    def _repeat(self, value: Any, n_rows: int) -> pa.ChunkedArray:
        """A folder's value becomes text, to be typed with the other columns."""
        value = pa.scalar(value).as_py()
        return super()._repeat(pa.scalar(None if value is None else str(value), pa.string()), n_rows)


def _by_column(
    work: Callable[..., Any], columns: Iterable[TextColumn], texts: Sequence[pa.Array]
) -> list[Any]:
    """Apply `work` to each column and its text. Long columns go on threads, as Arrow's casts free the GIL."""
    if not texts or len(texts[0]) < _MIN_ROWS_TO_SHARE:
        return list(map(work, columns, texts))
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        return list(threads.map(work, columns, texts))


class _Typed(Loaded):
    """Files or a table with types of their own."""

    def __init__(self, opened: pa.Table | list[File], options: ReadOptions, only_used: bool) -> None:
        super().__init__(opened, options, only_used)
        self.names = [name for name in self.names if not is_row_label(name)]
        self._types = {name: self._common_type(name) for name in self.wanted(self.names)}
        self.schema = pa.schema(self._types)

    def read(self) -> Iterator[pa.Table]:
        return map(pa.table, self._stored(self.schema.names, self._converted))

    def _common_type(self, name: str) -> pa.DataType:
        """The plain type to which a column can be cast in every part."""
        held = [(p, own[name]) for p, own in zip(self._parts, self._spellings, strict=True) if name in own]
        types = {
            p.types[own] if own in p.types else pa.scalar(p.partition.get(own)).type: None for p, own in held
        }
        columns = (table[own] for p, own in held for table in p.tables([own]))
        if all(map(_may_hold_long_ids, types)) and _are_long_ids(columns):
            return pa.decimal128(38, 0)
        try:
            schemas = [pa.schema({name: _plain_type(type_)}) for type_ in types]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException as error:
            if name not in self.used:
                return pa.string()
            raise InputError(
                f"The files from {self._parts[0].name} on differ in the type of a column: {error}."
            ) from None

    def _converted(self, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        is_used = name in self.used
        column = _valid_text(column, self.options.encoding, name if is_used else None)
        return self.blanker.array(name, _cast(column, self._types[name], is_used=is_used))


def _open_files(files: list[File], reading: Reading) -> list[Part]:
    first = files[0]
    if other := next((file for file in files if file.format != first.format), None):
        raise InputError(f"{first.name} is {first.format}, but {other.name} is {other.format}.")
    if len(files) > 1:
        reading.notes.append(f"Read {len(files)} files, from {first.label} to {files[-1].label}.")
    return [replace(_open(file, reading), name=file.name, partition=file.partition) for file in files]


def _open(file: File, reading: Reading) -> Part:
    """Hand a file to the reader of its format. Those imported here load heavy libraries."""
    match file.format:
        case "csv":
            return open_delimited(file, reading)
        case "parquet":
            return _open_parquet(file, reading)
        case "feather":
            return _whole(_read_feather(file, reading.notes), file.name, reading)
        case "excel":
            from flamematch.reading.formats.workbooks import open_workbook

            return open_workbook(file, reading)
        case "r":
            from flamematch.reading.formats.r_data import RFile

            return RFile(file, reading).read()
    from flamematch.reading.formats.labelled import open_labelled

    return open_labelled(file, reading)


def _whole(table: pa.Table, where: str, reading: Reading) -> Part:
    names = reading.used.distinct(table.column_names, where)
    return Part.of(names, table.rename_columns(names))


def _open_parquet(file: File, reading: Reading) -> Part:
    import pyarrow.parquet as pq

    with explaining(file.name), file.on_disk() as path:
        schema = pq.read_schema(path)
    names = reading.used.distinct(schema.names, file.name)
    is_renamed = names != schema.names  # and then columns cannot be picked by name

    def tables(wanted: list[str]) -> Iterator[pa.Table]:
        rows = max(1, _CELLS_PER_BATCH // max(1, len(names if is_renamed else wanted)))
        with explaining(file.name), file.on_disk() as path, pq.ParquetFile(path, pre_buffer=False) as parquet:
            for batch in parquet.iter_batches(rows, columns=None if is_renamed else wanted):
                yield pa.Table.from_batches([batch.rename_columns(names) if is_renamed else batch])

    return Part(names, dict(zip(names, schema.types, strict=True)), tables)


def _read_feather(file: File, notes: list[str]) -> pa.Table:
    import pyarrow.feather

    with explaining(file.name), file.on_disk() as path, pa.OSFile(str(path)) as stream:
        if not file.head.startswith(b"\xff"):
            return pyarrow.feather.read_table(stream)
        check_arrow_stream(file, path, notes)
        return pa.ipc.open_stream(stream).read_all()


def _may_hold_long_ids(type_: pa.DataType) -> bool:
    return (
        pa.types.is_decimal128(type_) and type_.scale > 0 and type_.precision - type_.scale > _DOUBLE_DIGITS
    )


def _are_long_ids(decimals: Iterable[pa.ChunkedArray]) -> bool:
    """Whether decimals are all whole, and too long for doubles. Warehouses export ids as DECIMAL(38, 10)."""
    is_long = False
    try:
        for column in decimals:
            ends = pc.min_max(column.cast(pa.decimal128(38, 0))).as_py().values()
            is_long |= any(abs(end or 0) >= LARGEST_EXACT for end in ends)
    except pa.ArrowInvalid:  # a fraction
        return False
    return is_long


def _cast(column: pa.ChunkedArray, type_: pa.DataType, *, is_used: bool) -> pa.ChunkedArray:
    if pa.types.is_date32(column.type):  # a day beyond any timestamp stands for "never"
        days = column.cast(pa.int32()).cast(pa.int64())
        column = pc.if_else(pc.less(pc.abs(days), _MAX_DAYS), column, None)
    if pa.types.is_decimal(column.type) and pa.types.is_floating(type_):
        column = column.cast(pa.string())  # Arrow's own cast makes 0.30000000000000004 of 0.3
    try:
        return column.cast(type_, safe=is_used and not pa.types.is_time(type_))
    except pa.ArrowNotImplementedError:
        if type_ != pa.string():
            raise
        return pa.chunked_array([[None if v is None else str(v) for v in column.to_pylist()]], type_)


def _valid_text(column: pa.ChunkedArray, encoding: str | None, used_column: str | None) -> pa.ChunkedArray:
    """Return a column whose text is valid UTF-8. Some writers of Parquet put other encodings in its place."""
    if column.type not in (pa.string(), pa.large_string()):
        return column
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        raws = column.cast(pa.large_binary()).to_pylist()
        texts = [None if raw is None else decode_value(raw, encoding, used_column) for raw in raws]
        return pa.chunked_array([texts], column.type)
    return column


def _plain_type(type_: pa.DataType) -> pa.DataType:
    """A type that pandas and DuckDB both hold natively, as they would hold the same column from text."""
    if pa.types.is_decimal(type_):
        if type_.scale:
            return pa.float64()
        return pa.int64() if type_.precision <= _INT64_DIGITS else type_
    if pa.types.is_date(type_):
        return pa.timestamp("us")
    if pa.types.is_time(type_):
        return pa.time64("us")
    if pa.types.is_string_view(type_):
        return pa.large_string()
    if pa.types.is_float16(type_):
        return pa.float32()
    if pa.types.is_dictionary(type_):
        return pa.dictionary(pa.int32(), _plain_type(type_.value_type), type_.ordered)
    return type_
