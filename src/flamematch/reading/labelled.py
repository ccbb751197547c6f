"""Read Stata, SPSS and SAS files, with their value labels and missing codes."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.source import Codes
from flamematch.errors import InputError
from flamematch.read_options import ReadOptions, how
from flamematch.reading.sources import File, explaining
from flamematch.reading.spellings import clean, is_listed
from flamematch.reading.values import missing_numbers


def read_labelled(file: File, options: ReadOptions, notes: list[str], codes: Codes) -> pa.Table:
    """The file's table, with labelled columns as ordered dictionaries. Their codes are added to `codes`."""
    import pyreadstat

    with explaining(file.name, pyreadstat.ReadstatError, OverflowError), file.on_disk() as path:
        try:
            frame, labels = _read(pyreadstat, file, path, options.encoding, notes)
        except UnicodeDecodeError:
            raise InputError(
                f"The text in {file.name} is not UTF-8. Name its encoding, as in {how('encoding', 'cp1252')}."
            ) from None
    columns = {name: pa.array(frame[name], from_pandas=True) for name in frame.columns}
    for name, declared in labels.items():
        if name in columns and not is_listed(name, options.number_columns):
            columns[name], found = _apply_labels(columns[name], declared, options)
            if found:
                codes.setdefault(name, {}).update(found)
    return pa.table(columns)


def _read(
    pyreadstat: Any, file: File, path: Path, encoding: str | None, notes: list[str]
) -> tuple[Any, Mapping[str, Mapping[Any, str]]]:
    if file.format == "stata":
        read = pyreadstat.read_dta
    elif file.format == "sas" and file.head.startswith(b"HEADER"):
        read = pyreadstat.read_xport
        if path.read_bytes().count(b"HEADER RECORD*******MEMB") > 1:  # the later ones would be read as rows
            raise InputError(
                f"{file.name} holds several data sets. Export the one you need to a file of its own."
            )
    elif file.format == "sas":
        read = pyreadstat.read_sas7bdat
    elif file.head.startswith(b"$FL"):
        read = pyreadstat.read_sav
    else:
        read, encoding = pyreadstat.read_por, None
    frame, meta = read(str(path), **({"encoding": encoding} if encoding else {}))
    if file.format == "sas":
        return frame, _catalog_labels(pyreadstat, path, meta.variable_to_label, encoding, notes)
    return frame, meta.variable_value_labels


def _catalog_labels(
    pyreadstat: Any, path: Path, formats: Mapping[str, str], encoding: str | None, notes: list[str]
) -> Mapping[str, Mapping[Any, str]]:
    """SAS keeps value labels, by the name of a column's format, in a separate file beside the data."""
    for catalog in filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))):
        try:
            sets = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
        except pyreadstat.ReadstatError as error:
            notes.append(f"Skipped the value labels in {catalog}, which cannot be read ({error}).")
            continue
        if labels := {name: sets[key] for name, key in formats.items() if key in sets}:
            notes.append(f"Took value labels from {catalog}.")
            return labels
    return {}


def _apply_labels(
    column: pa.Array, declared: Mapping[Any, str], options: ReadOptions
) -> tuple[pa.Array, dict[str, float]]:
    """A column of labels in the order of their codes, or of the codes themselves if none has a label."""
    missing = {*(options.missing_values or ()), *missing_numbers(options)}
    present = sorted(column.unique().drop_null().to_pylist())
    present = [code for code in present if code not in missing and declared.get(code) not in missing]
    kept = pa.array(present, column.type)
    if not any(declared.get(code) for code in present):
        return pc.if_else(pc.is_in(column, kept), column, pa.scalar(None, column.type)), {}

    plain = [int(code) if isinstance(code, float) and code.is_integer() else code for code in present]
    labels = [clean(declared.get(code, "")) or str(code) for code in plain]
    shared = Counter(labels)
    labels = [
        f"{text} ({code})" if shared[text] > 1 else text for text, code in zip(labels, plain, strict=True)
    ]
    labelled = pa.DictionaryArray.from_arrays(pc.index_in(column, kept), pa.array(labels), ordered=True)
    return labelled, {
        text: code for text, code in zip(labels, plain, strict=True) if isinstance(code, int | float)
    }
