"""How values travel to PostgreSQL and back."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import psycopg
import pyarrow as pa
from psycopg.adapt import Buffer, Loader
from psycopg.pq import Format
from psycopg.types.numeric import FloatLoader, NumericLoader

_ROW_BYTES = 8_000  # a row must fit in a page


class _TimeLoader(Loader):
    """An infinite time is missing, and one that Python cannot hold stays text."""

    def __init__(self, oid: int, context: Any = None) -> None:
        super().__init__(oid, context)
        usual: Any = psycopg.adapters.get_loader(oid, Format.TEXT)
        self._usual = usual(oid, context)

    def load(self, data: Buffer) -> Any:
        try:
            return self._usual.load(data)
        except psycopg.DataError:
            text = bytes(data).decode()
            return None if text.endswith("infinity") else text


def use_exact_loaders(cursor: psycopg.RawCursor[Any]) -> None:
    """Load numbers and times exactly, whatever the user has registered, such as floats for numeric, which round ids."""
    cursor.adapters.register_loader("numeric", NumericLoader)
    cursor.adapters.register_loader("float8", FloatLoader)
    for name in ("date", "time", "timetz", "timestamp", "timestamptz", "interval"):
        cursor.adapters.register_loader(name, _TimeLoader)


def as_series(values: Sequence[Any]) -> pd.Series:
    """Return fetched values as a series. Whole numbers with missing values stay exact, as they do from DuckDB."""
    has_missing = None in values and type(next((v for v in values if v is not None), None)) is int
    if has_missing:
        return pd.Series(values, dtype="Int64")
    return pd.Series(values, dtype=None if values else object)


@contextmanager
def with_column_types(
    batches: pa.RecordBatchReader, schema: pa.Schema
) -> Iterator[tuple[pa.RecordBatchReader, list[str]]]:
    """Yield the batches, and a PostgreSQL type for each column of `schema`.

    Where a row would be too long, whole numbers get the narrowest type that holds them. That is known only after
    the last batch, so the batches wait in a temporary file.
    """
    if 8 * len(schema) <= _ROW_BYTES:
        yield batches, list(map(_type_name, schema.types))
        return
    largest = np.zeros(len(schema))
    with tempfile.TemporaryFile() as spool:
        with pa.ipc.new_stream(spool, batches.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
                largest = np.maximum(largest, list(map(_largest_whole, batch.columns)))
        spool.seek(0)
        types = map(_narrowest, schema, largest)
        yield pa.ipc.open_stream(spool), list(map(_type_name, types))


def _largest_whole(column: pa.Array) -> float:
    """Return the largest absolute value of a column of whole numbers, and infinity for any other column."""
    if not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        return np.inf
    numbers = column.drop_null().to_numpy().astype(float)
    return float(np.abs(numbers).max(initial=0)) if (numbers == numbers.round()).all() else np.inf


def _narrowest(field: pa.Field, largest: float) -> pa.DataType:
    if field.name == "pos":  # the holdout's draw does arithmetic on it, which needs 64 bits
        return field.type
    if pa.types.is_floating(field.type):  # whole numbers with missing values are often stored so
        return pa.float32() if largest < 2**24 else field.type
    if largest < 2**15:
        return pa.int16()
    return pa.int32() if largest < 2**31 else field.type


def _type_name(type_: pa.DataType) -> str:
    if pa.types.is_integer(type_):
        return f"int{max(type_.bit_width // 8, 2)}"
    if pa.types.is_decimal(type_):
        return f"numeric({type_.precision}, 0)"
    return {pa.float32(): "float4", pa.float64(): "float8", pa.bool_(): "boolean"}.get(
        type_, 'text COLLATE "C"'
    )
