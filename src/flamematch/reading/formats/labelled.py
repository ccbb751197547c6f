"""Read Stata, SPSS and SAS files, with their value labels and missing codes."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyreadstat

from flamematch.errors import InputError
from flamematch.reading.context import Part, Reading
from flamematch.reading.formats.decoding import UNREADABLE, decode_value
from flamematch.reading.formats.sources import File, explaining
from flamematch.reading.formats.truncation import check_stata, check_xport
from flamematch.reading.values.value_labels import apply_labels

_BYTES = "latin1"  # gives each byte back as one character, so it never fails
_MAX_DURATION = 1e8  # seconds; more is a date that is only shown as its time of day
_OLD_STATA = re.compile(rb"[\x66-\x73]|<stata_dta><header><release>117")  # these name no encoding


def open_labelled(file: File, reading: Reading) -> Part:
    """The file's table, with labelled columns as ordered dictionaries."""
    with explaining(file.name, pyreadstat.ReadstatError), file.on_disk() as path:
        if reading.options.encoding or not (file.format == "stata" and _OLD_STATA.match(file.head)):
            try:
                return _Reader(file, path, reading, by_value=False).read()
            except UnicodeDecodeError:
                pass
            except pyreadstat.ReadstatError as error:
                if not re.search("encoding|character set", str(error)):
                    raise
        return _Reader(file, path, reading, by_value=True).read()


class _Reader:
    """With `by_value`, each text is decoded by itself, so that one bad byte spoils one value at most."""

    def __init__(self, file: File, path: Path, reading: Reading, *, by_value: bool) -> None:
        self._file = file
        self._path = path
        self._reading = reading
        self._by_value = by_value
        read = _reader_for(file, path)
        encoding = _BYTES if by_value else reading.options.encoding
        self._read = partial(
            read, str(path), **({} if read is pyreadstat.read_por else {"encoding": encoding})
        )

    def read(self) -> Part:
        file = self._file
        reading = self._reading
        meta = self._read(metadataonly=True)[1]
        if file.format == "stata":
            check_stata(file, self._path, meta, reading.notes)
        elif self._read.func is pyreadstat.read_xport:
            check_xport(file.name, self._path.read_bytes(), sum(meta.variable_storage_width.values()))

        stored = {self._text(name, None): name for name in meta.column_names}
        wanted = {name: stored[name] for name in reading.wanted(list(stored))}
        values, labels = self._columns(list(wanted.values()))
        if file.format == "sas" and file.origin:
            labels = _catalog_labels(file.origin, meta.variable_to_label, reading)

        columns = {}
        for name, key in wanted.items():
            column = pa.array(values[key], from_pandas=True)
            if pa.types.is_time(column.type):
                column = self._durations(key, column)
            if meta.readstat_variable_types[key] == "float" and column.type == pa.float64():
                column = column.cast(pa.float32())
            if self._by_value and column.type in (pa.string(), pa.large_string()):
                encoded = column.dictionary_encode()
                texts = [self._text(text, name) for text in encoded.dictionary.to_pylist()]
                column = pa.array(texts, pa.string()).take(encoded.indices)
            if own := labels.get(key):
                declared = {self._text(code, name): self._text(label, name) for code, label in own.items()}
                column = apply_labels(name, column, declared, reading)
            columns[name] = column
            # A label is only for display, so one that cannot be decoded is left out.
            label = self._text(meta.column_names_to_labels.get(key) or "", None).strip()
            if label and UNREADABLE not in label:
                reading.variable_labels[name] = label
        return Part.of(list(stored), pa.table(columns))

    def _columns(self, names: list[str]) -> tuple[dict[str, Any], Mapping[str, Mapping[Any, str]]]:
        """Values and labels. A column with an impossible date is found by halving, and keeps its numbers."""
        try:
            frame, meta = self._read(usecols=names)
        except UnicodeError:
            raise
        except (OverflowError, ValueError):
            if len(names) > 1:
                first = self._columns(names[: len(names) // 2])
                second = self._columns(names[len(names) // 2 :])
                return first[0] | second[0], {**first[1], **second[1]}
            frame, meta = self._read(usecols=names, disable_datetime_conversion=True)
            if names[0] in self._reading.used:
                self._reading.notes.append(
                    f"{names[0]!r} holds a date or time that cannot exist, so all its values were read as the "
                    "numbers that the file stores."
                )
        return dict(frame.items()), meta.variable_value_labels

    def _durations(self, name: str, times: pa.Array) -> pa.Array:
        """Return a column of times in full. pyreadstat gives times of day, so that 25 hours become 1."""
        stored = self._read(usecols=[name], disable_datetime_conversion=True)[0][name]
        seconds = stored / 1000 if self._file.format == "stata" else stored
        if seconds.abs().max() > _MAX_DURATION:
            return times
        return pa.array((1e6 * seconds).round(), pa.int64(), from_pandas=True).cast(pa.duration("us"))

    def _text(self, value: Any, column: str | None) -> Any:
        if not self._by_value or not isinstance(value, str) or value.isascii() or max(value) > "\xff":
            return value
        used = column if column in self._reading.used else None
        return decode_value(value.encode(_BYTES), self._reading.options.encoding, used)


def _reader_for(file: File, path: Path) -> Callable[..., Any]:
    if file.format == "stata":
        return pyreadstat.read_dta
    if file.format == "spss":
        return pyreadstat.read_sav if file.head.startswith(b"$FL") else pyreadstat.read_por
    if not file.head.startswith(b"HEADER"):
        return pyreadstat.read_sas7bdat
    if path.read_bytes().count(b"HEADER RECORD*******MEMB") > 1:  # the later ones would be read as rows
        raise InputError(
            f"{file.name} holds several data sets. Export the one you need to a file of its own."
        )
    return pyreadstat.read_xport


def _catalog_labels(path: Path, formats: Mapping[str, str], reading: Reading) -> Mapping[str, Any]:
    """SAS keeps value labels, by the name of a column's format, in a separate file beside the data."""
    notes = reading.notes
    for catalog in filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))):
        try:
            sets = pyreadstat.read_sas7bcat(str(catalog), encoding=reading.options.encoding)[1].value_labels
        except pyreadstat.ReadstatError as error:
            notes.append(f"Skipped the value labels in {catalog.name}, which cannot be read ({error}).")
            continue
        if labels := {name: sets[key] for name, key in formats.items() if key in sets}:
            notes.append(f"Took value labels from {catalog.name}.")
            return labels
    return {}
