"""Any pandas frame as a Parquet file that reads back the same: its index, names, types and mixed values.

Parquet's own types hold what they can. The file's metadata says how to restore each column.

That is JSON under the key `flamematch`, with the real column names, the index, and each field's `form`. The forms
`native`, `text` and `arrow` are Parquet's own type. `codes` are places in the field's `categories`, with -1 for
missing. `json` is one JSON value a row, for columns of mixed or unusual types.
"""

import json
import re
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from flamematch.core.names import text_names
from flamematch.saving.values import decode, decode_all, dumps, encode, encode_all

_METADATA_KEY = b"flamematch"
Layout = dict[str, Any]


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    index = frame.index
    is_range = isinstance(index, pd.RangeIndex)
    levels = [] if is_range else [index.get_level_values(k).to_series() for k in range(index.nlevels)]
    columns = [column for _, column in frame.items()]
    stored = [_stored(column) for column in columns + levels]
    layout = {
        "columns": encode_all(frame.columns),
        "column_level_names": encode_all(frame.columns.names),
        "index_names": encode_all(index.names),
        "index_range": [index.start, index.stop, index.step] if is_range else None,
        "index_frequency": getattr(index, "freqstr", None) if index.dtype.kind in "Mm" else None,
        "fields": [how for _, how in stored],
    }
    names = text_names([*frame.columns, *(name or "index" for name in index.names[: len(levels)])])
    arrays = [array for array, _ in stored]
    fields = [
        pa.field(name, array.type, nullable=array.null_count > 0 or not pa.types.is_integer(array.type))
        for name, array in zip(names, arrays, strict=True)
    ]
    table = pa.table(arrays, schema=pa.schema(fields, metadata={_METADATA_KEY: dumps(layout)}))
    with path.open("wb") as file, parquet_writer(file, table.schema) as writer:
        writer.write_table(table)


def parquet_writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    """Return a writer that splits whole numbers into bytes, which packs as well as a dictionary in half the time."""
    split = {field.name: "BYTE_STREAM_SPLIT" for field in schema if pa.types.is_integer(field.type)}
    return pq.ParquetWriter(
        file,
        schema,
        compression="zstd",
        use_dictionary=[name for name in schema.names if name not in split],
        column_encoding=split,
        write_statistics=False,
    )


def read_frame(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read()
    layout = json.loads(table.schema.metadata[_METADATA_KEY])
    fields = [_restored(array, how) for array, how in zip(table.columns, layout["fields"], strict=True)]
    names = decode_all(layout["columns"])
    frame = pd.DataFrame(dict(enumerate(fields[: len(names)])), copy=False)
    frame.columns = _column_index(names, decode_all(layout["column_level_names"]))
    frame.index = _row_index(fields[len(names) :], layout)
    return frame


def _column_index(names: list[Hashable], level_names: list[Hashable]) -> pd.Index:
    if len(level_names) > 1:
        return pd.MultiIndex.from_tuples(names, names=level_names)
    return pd.Index(names, name=level_names[0], tupleize_cols=False)


def _row_index(levels: list[pd.Series], layout: Layout) -> pd.Index:
    names = decode_all(layout["index_names"])
    if layout["index_range"] is not None:
        return pd.RangeIndex(*layout["index_range"], name=names[0])
    indexes = [pd.Index(level, dtype=level.dtype, tupleize_cols=False) for level in levels]
    if len(indexes) > 1:
        return pd.MultiIndex.from_arrays(indexes, names=names)
    index = indexes[0]
    index.name = names[0]
    if layout["index_frequency"]:
        with suppress(ValueError):  # pandas renames frequencies between its versions
            index.freq = layout["index_frequency"]
    return index


def _stored(column: pd.Series) -> tuple[pa.Array, Layout]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return pa.array(column.cat.codes.to_numpy(np.int32)), {
            "form": "codes",
            "categories": encode_all(dtype.categories),
            "dtype": str(dtype.categories.dtype),
            "ordered": bool(dtype.ordered),
        }
    with suppress(pa.ArrowException, UnicodeError):  # such as text with half a surrogate pair
        if isinstance(dtype, pd.ArrowDtype):
            return pa.array(column), {"form": "arrow"}
        if isinstance(dtype, pd.StringDtype) or (
            dtype.kind in "biufMm" and not isinstance(dtype, pd.SparseDtype)
        ):
            return pa.array(column), {"form": "native", "dtype": str(dtype)}
        if pd.api.types.is_object_dtype(dtype) and pd.api.types.infer_dtype(column) == "string":
            blanks = column[column.isna()].tolist() or [None]
            if len(set(map(type, blanks))) == 1:
                return pa.array(column, pa.large_string()), {"form": "text", "missing": encode(blanks[0])}
    texts = [dumps(encode(value)) for value in column]
    return pa.array(texts, pa.large_string()), {"form": "json", "dtype": str(dtype)}


def _restored(array: pa.ChunkedArray, how: Layout) -> pd.Series:
    if how["form"] == "codes":
        categories = pd.Index(_typed(decode_all(how["categories"]), how["dtype"]), tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(array.to_numpy(), categories, how["ordered"]))
    if how["form"] == "arrow":
        return pd.Series(pd.arrays.ArrowExtensionArray(array))
    if how["form"] == "json":
        return _typed([decode(json.loads(text)) for text in array.to_pylist()], how["dtype"])
    if how["form"] == "text":
        texts = np.array(array.to_numpy(), object)
        texts[array.is_null().to_numpy()] = decode(how["missing"])
        return pd.Series(texts, dtype=object)
    if pa.types.is_temporal(array.type):  # Parquet has no unit of seconds
        unit = re.split(r"[\[,\]]", how["dtype"])[1]  # as in datetime64[s, UTC]
        return array.to_pandas().dt.as_unit(unit)
    dtype = pd.api.types.pandas_dtype(how["dtype"])
    if hasattr(dtype, "__from_arrow__"):
        return pd.Series(dtype.__from_arrow__(array))
    return array.to_pandas()


def _typed(values: list[Any], dtype: str) -> pd.Series:
    """The values as objects, if the type is one that this pandas does not know."""
    series = pd.Series(np.fromiter(values, object, len(values)), dtype=object)  # flat, even of lists
    with suppress(TypeError, ValueError):
        return series.astype(dtype)
    return series
