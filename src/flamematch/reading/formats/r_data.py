"""Read a data frame from R's .rds and .rda files. No R code is run."""

from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.names import free_name
from flamematch.core.read_options import how
from flamematch.core.remarks import UnitNote
from flamematch.errors import InputError, show, suggest
from flamematch.reading.context import Part, Reading
from flamematch.reading.formats.decoding import decode_value
from flamematch.reading.formats.r_objects import Parser, RObject, Type
from flamematch.reading.formats.r_stream import LATIN1, NA_INTEGER, UTF8, Strings
from flamematch.reading.formats.sources import File, explaining
from flamematch.reading.values.value_labels import apply_labels

_UNITS = {"secs": "seconds", "mins": "minutes"}
_MAX_SECONDS = 2.5e11  # about the year 9999
_SLOT_SECONDS = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60}
_TO_FRAME = {  # how R makes data frames of an object of each class
    "mids": 'mice::complete(x, "all")',
    "survey.design": "cbind(x$variables, weight = weights(x))",
    "svyrep.design": 'cbind(x$variables, weight = weights(x, "sampling"))',
}


class RFile:
    """The objects of a file, whose vectors are converted only when they are asked for."""

    def __init__(self, file: File, reading: Reading) -> None:
        self._file = file
        self._reading = reading
        self._used_column: str | None = None  # while one is being converted
        self._classes: set[str] = set()  # of the objects that were met in the search for frames
        failures = (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError)
        with explaining(file.name, *failures), file.open() as stream:
            parser = Parser(stream.read())
            self._top = parser.item()
        self._encoding = reading.options.encoding or parser.encoding

    def read(self) -> Part:
        """The chosen data frame, with any row names as a last column."""
        frame = self._choose(dict(self._frames("", self._top)))
        row_names = frame.attributes.get("row.names", RObject(Type.NULL))
        given = [name or f"column{place}" for place, name in enumerate(self._names(frame), 1)]
        vectors = dict(zip(self._reading.used.distinct(given, self._file.name), frame.value, strict=True))
        if row_names.type == Type.CHARACTER:
            vectors[free_name("row", "_", vectors)] = row_names
        names = list(vectors)
        columns = {name: self._column(name, vectors[name], row_names) for name in self._reading.wanted(names)}
        return Part.of(names, pa.table(columns))

    def _frames(self, name: str, thing: RObject) -> Iterator[tuple[str, RObject]]:
        """Yield the data frames of a workspace, of a plain list, or of a lone object. Those in a model are left."""
        classes = self._texts(thing, "class")
        self._classes.update(classes)
        if thing.type == Type.PAIRLIST:
            for own, member in thing.value:
                yield from self._frames(own, member)
        elif thing.type == Type.LIST and "data.frame" in classes:
            yield name, thing
        elif thing.type == Type.LIST and (not classes or "mild" in classes):
            for place, (own, member) in enumerate(zip(self._names(thing), thing.value, strict=True), 1):
                yield from self._frames(f"{name}${own or place}".lstrip("$"), member)

    def _choose(self, frames: dict[str, RObject]) -> RObject:
        path = self._file.name
        sheet = self._reading.options.sheet
        if not frames:
            way = next((_TO_FRAME[own] for own in _TO_FRAME if own in self._classes), "as.data.frame(x)")
            raise InputError(f'{path} holds no data frame. In R, save one with saveRDS({way}, "data.rds").')
        if sheet in frames:
            return frames[sheet]
        if sheet is not None and "" not in frames and not path.endswith(f"({sheet})"):
            raise InputError(f"{path} has no data frame {sheet!r}. {suggest(sheet, frames)}")
        scores = {name: self._reading.used.count_in(self._names(frame)) for name, frame in frames.items()}
        best, *rivals = [name for name in frames if scores[name] == max(scores.values())]
        if rivals:
            way = "Run each imputation and `pool` the results. " if "mild" in self._classes else ""
            raise InputError(
                f"{path} holds the data frames {show([best, *rivals])}. "
                f"{way}Choose one, as in {how('sheet', best)}."
            )
        if len(frames) > 1:
            self._reading.notes.append(
                f"Read the data frame {best!r} of {self._file.label}, which has the named columns."
            )
        return frames[best]

    def _column(self, name: str, vector: RObject, row_names: RObject) -> pa.Array:
        self._used_column = None
        for label in filter(None, self._texts(vector, "label")[:1]):  # from haven or Hmisc
            self._reading.variable_labels[name] = str(label)
        self._used_column = name if name in self._reading.used else None
        if vector.value is None:  # such as an S4 object: like a list, it cannot be used, and stops no run
            return pa.array([[]] * _count_rows(row_names), pa.list_(pa.string()))
        attributes = vector.attributes
        classes = self._texts(vector, "class") + self._texts(vector, ".S3Class")
        if "integer64" in classes:
            whole = vector.value.astype(np.float64).view(np.int64)
            return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
        if "POSIXlt" in classes:
            return _clock_times(dict(zip(self._names(vector), vector.value, strict=True)))
        if "Period" in classes:  # lubridate's, which keeps only the seconds in the vector itself
            rest = sum(attributes[slot].value * size for slot, size in _SLOT_SECONDS.items())
            return _microseconds(vector.value + rest, pa.duration("us"))

        values = self._values(vector)
        if "factor" in classes:
            levels = self._values(attributes["levels"])
            kept = levels.drop_null().unique()
            places = pc.index_in(levels, kept).take(pc.subtract(values, 1))
            return pa.DictionaryArray.from_arrays(places, kept, ordered="ordered" in classes)
        if "Date" in classes or "POSIXct" in classes:
            seconds = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
            zone = next(filter(_is_zone, self._texts(vector, "tzone")[:1]), None)
            return _microseconds(seconds * (86_400 if "Date" in classes else 1), pa.timestamp("us", zone))
        if "difftime" in classes and self._used_column is not None:
            (unit,) = self._texts(vector, "units")
            self._reading.notes.append(UnitNote(name, _UNITS.get(unit, unit)))
        if "na_values" in attributes:
            absent = pc.is_in(values, self._values(attributes["na_values"]).cast(values.type))
            values = pc.if_else(absent, None, values)
        if "na_range" in attributes:
            low, high = attributes["na_range"].value.tolist()
            absent = pc.and_(pc.greater_equal(values, low), pc.less_equal(values, high))
            values = pc.if_else(absent, None, values)
        if "labels" in attributes and any("labelled" in own for own in classes):
            codes = self._values(attributes["labels"]).to_pylist()
            labels = dict(zip(codes, self._names(attributes["labels"]), strict=True))
            return apply_labels(name, values, labels, self._reading)
        return values

    def _values(self, vector: RObject) -> pa.Array:
        """Return a vector's values. A matrix, a list or a nested data frame gives a list of texts for each row."""
        if vector.type == Type.LIST:
            parts = [list(map(str, self._values(part).to_pylist())) for part in vector.value]
            by_column = {"data.frame", "POSIXlt", "vctrs_rcrd"}.intersection(self._texts(vector, "class"))
            if by_column:
                parts = [part for part in parts if len(part) == len(parts[0])]
            return pa.array(list(zip(*parts, strict=True)) if by_column else parts, pa.list_(pa.string()))
        values = self._atomic_values(vector)
        if "dim" in vector.attributes and (rows := int(vector.attributes["dim"].value[0])) < len(values):
            texts = list(map(str, values.to_pylist()))
            return pa.array([texts[row::rows] for row in range(rows)], pa.list_(pa.string()))
        return values

    def _atomic_values(self, vector: RObject) -> pa.Array:
        match vector.type:
            case Type.LOGICAL:
                return pa.array(vector.value != 0, mask=vector.value == NA_INTEGER)
            case Type.INTEGER:
                return pa.array(vector.value.astype(np.int32), mask=vector.value == NA_INTEGER)
            case Type.REAL:
                return pa.array(vector.value.astype(np.float64), from_pandas=True)
            case Type.CHARACTER:
                return self._decoded(vector.value())
            case Type.COMPLEX | Type.RAW:
                return pa.array(map(str, vector.value), pa.string())
        return pa.array([], pa.string())

    def _decoded(self, strings: Strings) -> pa.Array:
        marks = strings.flags & (LATIN1 | UTF8)
        if self._encoding is None and LATIN1 not in marks:
            with suppress(pa.ArrowInvalid):  # unless some of it is not UTF-8
                return strings.raw.cast(pa.string())
        marked = {LATIN1: "cp1252", UTF8: "utf-8"}  # R too reads Latin-1 as Windows-1252
        texts = [
            None if raw is None else decode_value(raw, marked.get(mark, self._encoding), self._used_column)
            for raw, mark in zip(strings.raw.to_pylist(), marks.tolist(), strict=True)
        ]
        return pa.array(texts, pa.string())

    def _texts(self, thing: RObject, attribute: str) -> list[str]:
        found = thing.attributes.get(attribute)
        return [] if found is None else [text or "" for text in self._atomic_values(found).to_pylist()]

    def _names(self, thing: RObject) -> list[str]:
        return self._texts(thing, "names") or [""] * len(thing.value)


def _count_rows(row_names: RObject) -> int:
    """R writes the row names 1 to n as NA and then n or -n."""
    if row_names.type == Type.CHARACTER:
        return len(row_names.value().raw)
    is_compact = len(row_names.value) == 2 and row_names.value[0] == NA_INTEGER
    return abs(int(row_names.value[1])) if is_compact else len(row_names.value)


def _microseconds(seconds: np.ndarray, type_: pa.DataType) -> pa.Array:
    is_possible = np.abs(seconds) < _MAX_SECONDS  # and not NA
    ticks = np.round(1e6 * np.where(is_possible, seconds, 0)).astype(np.int64)
    return pa.array(ticks, mask=~is_possible).cast(type_)


def _clock_times(fields: dict[str, RObject]) -> pa.Array:
    """Return the local times of a POSIXlt, which counts years from 1900 and months from 0."""
    parts = {name: vector.value for name, vector in fields.items()}
    is_known = parts["year"] != NA_INTEGER
    months = np.where(is_known, 12 * (parts["year"].astype(np.int64) - 70) + parts["mon"], 0)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(float) + parts["mday"] - 1
    seconds = 86_400 * days + 3600.0 * parts["hour"] + 60.0 * parts["min"] + parts["sec"]
    return _microseconds(np.where(is_known, seconds, np.nan), pa.timestamp("us"))


def _is_zone(name: str) -> bool:
    """Whether it names a time zone other than UTC. R writes "" for that of whoever opens the file."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name).key not in ("UTC", "GMT")
    return False
