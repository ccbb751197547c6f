"""Read any source: whole as a pandas frame or, for engines that hold it outside memory, as Arrow batches."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.source import Stream, Table
from flamematch.read_options import ReadOptions
from flamematch.reading.column_types import LARGEST_EXACT
from flamematch.reading.layout import refuse_repeats
from flamematch.reading.loading import check_listed_columns, load
from flamematch.reading.values import missing_numbers

_LARGE_BYTES = 64 << 20


def read_table(source: object, options: ReadOptions) -> Table:
    """Read a path, a glob, "-", an open file, or a pandas, Polars or Arrow table."""
    if isinstance(source, pd.DataFrame):
        return Table(_checked_frame(source, options))
    loaded = load(source, options, in_memory=True)
    table = pa.concat_tables(list(loaded.tables) or [loaded.schema.empty_table()])
    table = pa.table([_without_null_category(column) for column in table.columns], names=table.column_names)
    inexact = {
        name: _nullable(table[name]) for name in table.column_names if _floats_would_merge(table[name])
    }
    # Converting a large table column by column frees each as it goes, and so halves the peak.
    large = table.nbytes > _LARGE_BYTES
    frame = table.to_pandas(split_blocks=large, self_destruct=large)
    for name, column in inexact.items():
        frame[name] = column
    return Table(frame, loaded.notes, loaded.codes)


def _checked_frame(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The caller's own frame, unless declared missing values have to be blanked in a copy."""
    names = list(frame.columns)
    refuse_repeats(names, "The table")
    check_listed_columns(names, options)
    if not options.missing_values:
        return frame
    blanked = frame.copy(deep=False)
    for place, (_, column) in enumerate(frame.items()):
        declared = column.isin([*options.missing_values, *missing_numbers(options)])
        if declared.any():
            blanked.isetitem(place, column.mask(declared))
    return blanked


def _without_null_category(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow allows null as a category, and pandas does not."""
    if pa.types.is_dictionary(column.type) and any(chunk.dictionary.null_count for chunk in column.chunks):
        return column.cast(column.type.value_type)
    return column


def _floats_would_merge(column: pa.ChunkedArray) -> bool:
    """pandas holds whole numbers with gaps as floats, which cannot tell long identifiers apart."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return False
    return max(map(abs, pc.min_max(column).as_py().values())) >= LARGEST_EXACT


def _nullable(column: pa.ChunkedArray) -> pd.api.extensions.ExtensionArray:
    return pd.array(column.to_pylist(), "Int64" if pa.types.is_signed_integer(column.type) else "UInt64")


def stream_table(source: object, options: ReadOptions) -> Stream:
    """Stream a source; memory is bounded for delimited text and Parquet.

    Text is checked and typed in a first pass, so any fault in it is raised here and not among the batches.
    A pandas frame loses its index, and its column labels become text.
    """
    if isinstance(source, pd.DataFrame):
        source = pa.table([_as_arrow(column) for _, column in source.items()], names=list(map(str, source)))
    loaded = load(source, options, in_memory=False)
    batches = (batch for table in loaded.tables for batch in table.to_batches())
    return Stream(pa.RecordBatchReader.from_batches(loaded.schema, batches), loaded.notes, loaded.codes)


def _as_arrow(column: pd.Series) -> pa.Array:
    """Values of mixed types, or of types that only pandas knows, become text."""
    try:
        array = pa.array(column, from_pandas=True)
        if not isinstance(getattr(array.type, "value_type", array.type), pa.BaseExtensionType):
            return array
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    return pa.array(column.astype(object).map(str).mask(column.isna()), pa.string(), from_pandas=True)
