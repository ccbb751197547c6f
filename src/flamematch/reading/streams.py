"""Read any source as a stream of Arrow batches, for engines that hold the table outside memory."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from flamematch.reading.labelled import Codes
from flamematch.reading.loading import load
from flamematch.reading.options import ReadOptions


@dataclass(frozen=True)
class Stream:
    """The values that `read_table` gives, in the same order. The batches can be read once."""

    batches: pa.RecordBatchReader
    notes: list[str]
    codes: Codes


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
