"""Tables for other programs, streamed: CSV that is safe to open in a spreadsheet, and plain Parquet."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from flamematch.core.names import free_name, text_names
from flamematch.report.escaping import for_csv

_CELLS_PER_WRITE = 1 << 22  # between writes, Ctrl-C is heard


def write_csv(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for number, frame in enumerate(_pieces(chunks)):
            names = text_names([for_csv(str(name)) for name in frame.columns])
            table = pa.table([_csv_column(column) for _, column in frame.items()], names=names)
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=number == 0))


def write_parquet(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("wb") as file, ExitStack() as stack:
        writer = None
        for frame in chunks:
            table = pa.table([_parquet_column(c) for _, c in frame.items()], names=text_names(frame.columns))
            writer = writer or stack.enter_context(pq.ParquetWriter(file, table.schema))
            writer.write_table(table.cast(writer.schema))


def with_index(chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The index as the first columns. Without a name it is called `row`; one that is also a column is left out."""
    for frame in chunks:
        flat = frame.reset_index(drop=True)
        flat.columns = flat.columns.to_flat_index()
        for k, name in reversed(list(enumerate(frame.index.names))):
            labels = frame.index.get_level_values(k)
            if name not in flat.columns or not labels.equals(pd.Index(flat[name])):
                free = free_name("row" if name is None else str(name), "_index", flat.columns)
                flat.insert(0, free, labels)
        yield flat


def _pieces(chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for frame in chunks:
        step = max(_CELLS_PER_WRITE // frame.shape[1], 10_000)
        yield from (frame.iloc[start : start + step] for start in range(0, len(frame) or 1, step))


def _csv_column(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype.kind in "biuf":
        return _parquet_column(column)
    if column.dtype.kind in "biuf":
        with suppress(pa.ArrowException, TypeError):
            return pa.array(column)
    return _as_text(column, pa.large_string(), for_csv)


def _parquet_column(column: pd.Series) -> pa.Array:
    """Values of mixed types, such as codes and "(missing)", become text."""
    with suppress(pa.ArrowException, TypeError, OverflowError):
        array = pa.array(column)
        return array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array
    return _as_text(column, pa.string(), str)


def _as_text(column: pd.Series, kind: pa.DataType, escaped: Callable[[str], str]) -> pa.Array:
    """Each distinct value is turned into text only once. A missing one stays missing."""
    try:
        slots, distinct = pd.factorize(column)
        texts = distinct.astype(str) if distinct.dtype.kind == "M" else map(str, distinct)
    except (TypeError, NotImplementedError, UnicodeError):  # values that cannot be hashed
        slots = np.where(column.isna(), -1, np.arange(len(column)))
        texts = map(str, column)
    return pa.array(list(map(escaped, texts)), kind).take(pa.array(slots, mask=slots < 0))
