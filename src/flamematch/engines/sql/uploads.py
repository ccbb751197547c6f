"""The tables that have to be sent to the database: frames in memory, and streams from files."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.source import TICKS_PER_SECOND, Stream, Table, as_ticks, plain_value
from flamematch.engines.sql.database import Database, Family
from flamematch.engines.sql.fields import Field, plain_field
from flamematch.engines.sql.queries import paged, pages
from flamematch.engines.sql.source import SqlSource


class FrameUpload(SqlSource):
    """Only the columns in use are sent. Objects and text go as numbers, whose meaning stays in Python."""

    frame: pd.DataFrame

    def __init__(self, db: Database, table: Table) -> None:
        super().__init__(db)
        self.frame = table.frame.copy(deep=False)
        self.columns = table.names or table.frame.columns.tolist()
        self.n_rows = len(table.frame)
        self._whole = table.whole
        self.notes = table.notes
        self.label_codes = table.codes

    def _stage(self, names: Sequence[Hashable]) -> list[Field]:
        staged = [_staged_series(self.frame[name], f"c{i}") for i, name in enumerate(names)]
        arrays = {field.sql: array for field, array in staged if array is not None}
        self.relation = self.db.upload(pa.table(arrays | {"pos": np.arange(self.n_rows, dtype=np.int64)}))
        return [field for field, _ in staged]

    def own_rows(self, units: str, id_column: Hashable) -> Iterator[pd.DataFrame]:
        yield self.frame if self._whole is None else self._whole()


def _staged_series(series: pd.Series, sql: str) -> tuple[Field, pa.Array | None]:
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    kind = "O" if is_categorical else series.dtype.kind
    if kind in "iu":
        whole = series.sparse.to_dense() if isinstance(series.dtype, pd.SparseDtype) else series
        return plain_field("integer", sql), pa.array(whole)
    if kind == "f":
        return plain_field("float", sql), pa.array(series.to_numpy(float, na_value=np.nan), from_pandas=True)
    if kind in "Mm":
        ticks, unit = as_ticks(series)
        decode = partial(pd.Timestamp if kind == "M" else pd.Timedelta, unit=unit)
        field = Field("number", "integer", sql, decode, TICKS_PER_SECOND[unit])
        if kind == "M":
            field = replace(field, kind="date", zone=series.dt.tz)
        return field, pa.array(ticks, mask=series.isna().to_numpy())
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):  # values that cannot be hashed
        return plain_field("nested", sql), None
    values = list(map(plain_value, distinct.tolist()))
    field = Field("category", "integer", sql, values.__getitem__, is_coded=True)
    if is_categorical:
        field = replace(
            field, declared=tuple(series.cat.categories.tolist()), is_ordered=bool(series.cat.ordered)
        )
    return field, pa.array(codes.astype(np.int32), mask=codes < 0)


class StreamUpload(SqlSource):
    """The columns in use are sent, a batch at a time."""

    def __init__(self, db: Database, stream: Stream) -> None:
        super().__init__(db)
        self._schema = stream.batches.schema
        self._whole = stream.whole
        self.columns = list(stream.names)
        self.notes = stream.notes
        self.label_codes = stream.codes
        self.variable_labels = stream.variable_labels
        self.n_rows = 0
        self._declared: dict[str, dict[Any, None]] = {
            field.name: {} for field in self._schema if pa.types.is_dictionary(field.type)
        }
        self._fault: BaseException | None = None
        empty = pa.record_batch([pa.nulls(0, field.type) for field in self._schema], schema=self._schema)
        schema = self._plain_batch(empty).schema
        self.relation = db.upload(pa.RecordBatchReader.from_batches(schema, self._plain_batches(stream)))
        if self._fault is not None:
            raise self._fault

    def _plain_batches(self, stream: Stream) -> Iterator[pa.RecordBatch]:
        try:
            yield from map(self._plain_batch, stream.batches)
        except (Exception, KeyboardInterrupt) as fault:  # a driver would wrap it in an error of its own
            self._fault = fault

    def _plain_batch(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        for name, labels in self._declared.items():
            labels.update(dict.fromkeys(batch[name].dictionary.to_pylist()))
        arrays = {f"c{i}": _plain_array(array) for i, array in enumerate(batch.columns)}
        for i, array in enumerate(batch.columns):
            if getattr(array.type, "tz", None):  # the instants are kept too, to be given back
                arrays[f"local{i}"] = _plain_array(pc.local_timestamp(array))
        first = self.n_rows
        self.n_rows = self.n_rows + len(batch)
        return pa.record_batch(arrays | {"pos": np.arange(first, self.n_rows, dtype=np.int64)})

    def _stage(self, names: Sequence[Hashable]) -> list[Field]:
        fields = []
        for name in map(str, names):
            place = self._schema.get_field_index(name)
            type_ = self._schema.field(place).type
            sql = f"c{place}"
            family = family_of(type_)
            if pa.types.is_decimal128(type_) and type_.scale == 0:  # sent as text
                family = "long"
                sql = f"CAST({sql} AS DECIMAL(38, 0))"
            field = plain_field(family, self.db.exact_text.format(sql) if family == "text" else sql)
            if getattr(type_, "tz", None):
                field = replace(field, sql=f"local{place}", zone=type_.to_pandas_dtype().tz)
            if name in self._declared:
                field = replace(
                    field, kind="category", declared=tuple(self._declared[name]), is_ordered=type_.ordered
                )
            fields.append(field)
        return fields

    def own_rows(self, units: str, id_column: Hashable) -> Iterator[pd.DataFrame]:
        if self._whole is not None:
            yield from self._whole()
            return
        listed = ", ".join(f"c{i}" for i in range(len(self._schema)))
        for page in pages(self.n_rows, len(self.columns)):
            frame = self.db.frame(f"SELECT {listed} FROM {self.relation} {paged('pos', page)}")
            pairs = zip(self._schema, frame.items(), strict=True)
            yield pd.DataFrame({field.name: self._restored(field, column) for field, (_, column) in pairs})

    def _restored(self, field: pa.Field, column: pd.Series) -> Any:
        family = family_of(field.type)
        array = pa.array(column, from_pandas=True)
        if family in ("date", "duration"):
            array = array.cast(pa.int64()).cast(_in_microseconds(_value_type(field.type)))
        elif family in ("integer", "float", "boolean") or pa.types.is_decimal(field.type):
            array = array.cast(_value_type(field.type))
        if field.name in self._declared:
            return pd.Categorical(array.to_pandas(), list(self._declared[field.name]), field.type.ordered)
        return array.to_pandas()


def family_of(type_: pa.DataType) -> Family:
    tests: dict[Family, Any] = {
        "integer": pa.types.is_integer,
        "float": pa.types.is_floating,
        "boolean": pa.types.is_boolean,
        "date": pa.types.is_timestamp,
        "duration": pa.types.is_duration,
        "nested": pa.types.is_nested,
    }
    return next((family for family, test in tests.items() if test(_value_type(type_))), "text")


def _value_type(type_: pa.DataType) -> pa.DataType:
    return type_.value_type if pa.types.is_dictionary(type_) else type_


def _in_microseconds(type_: pa.DataType) -> pa.DataType:
    return pa.timestamp("us", type_.tz) if pa.types.is_timestamp(type_) else pa.duration("us")


def _plain_array(array: pa.Array) -> pa.Array:
    """The values as `plain_field` expects them."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    match family_of(array.type):
        case "integer":
            return array
        case "float":
            return pc.if_else(pc.is_nan(array), None, array).cast(pa.float64())
        case "boolean":
            return array.cast(pa.int8())
        case "date" | "duration":
            return array.cast(_in_microseconds(array.type), safe=False).cast(pa.int64())
    if array.type in (pa.string(), pa.large_string()):
        return array
    return pa.array([None if value is None else str(value) for value in array.to_pylist()], pa.string())


def signed(schema: pa.Schema) -> pa.Schema:
    """Widen unsigned integers to signed ones, for databases that have no unsigned types."""
    wider = {
        pa.uint8(): pa.int16(),
        pa.uint16(): pa.int32(),
        pa.uint32(): pa.int64(),
        pa.uint64(): pa.decimal128(20, 0),
        pa.large_string(): pa.string(),
    }
    return pa.schema([(field.name, wider.get(field.type, field.type)) for field in schema])
