"""Turn a column of codes with value labels into categories, or into the numbers that it measures."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.remarks import Objection, Quoting
from flamematch.reading.context import Reading
from flamematch.reading.values.missing_codes import Blanker, how_missing, how_read, means_missing
from flamematch.reading.values.spellings import clean, is_listed

_FEW_LABELS = 5


def apply_labels(name: str, column: pa.Array, declared: Mapping[Any, str], reading: Reading) -> pa.Array:
    options = reading.options
    labels = _kept_labels(name, column, declared, reading.blanker)
    labelled = {code: label for code, label in labels.items() if label not in ("", str(_plain(code)))}
    absent = {code: label for code, label in labelled.items() if means_missing(label)}
    worded = {code: label for code, label in labelled.items() if code not in absent}
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    notes = reading.notes if name in reading.used else []
    if is_listed(name, options.number_columns) or not labelled:
        if absent:
            option = how_missing(options, name, absent)
            text = (
                f"In {name!r}, {_shown(absent)} would count as numbers. If they mean missing, give {option}."
            )
            notes.append(Objection(text, "missing_codes"))
        return _only(column, list(labels))

    bare = len(labels) - len(labelled)
    is_measured = bare > max(len(worded), 1) * (1 if len(worded) <= _FEW_LABELS else _FEW_LABELS)
    if not is_number or not is_measured or is_listed(name, options.text_columns):
        return _categories(name, column, labels, reading)
    if worded:
        as_text = how_read(options, name, "text")
        text = f"Read {name!r} as numbers, as only a few have labels; {as_text} makes each a category."
        notes.append(Quoting(text, _shown(worded)))
    if absent:
        rows = pc.is_in(column, pa.array(list(absent), column.type)).true_count
        notes.append(f"Read {_shown(absent)} as missing in {name!r} ({rows:,} of its values).")
    return _only(column, [code for code in labels if code not in absent])


def _kept_labels(
    name: str, column: pa.Array, declared: Mapping[Any, str], blanker: Blanker
) -> dict[Any, str]:
    """The label, or "", of each code that occurs and that the user did not declare missing, in order."""
    missing = blanker.codes(name)
    numbers = missing.numbers(np.float32 if column.type == pa.float32() else None)
    counted = column.drop_null().value_counts()
    labels = {}
    for code, rows in sorted(zip(*(part.to_pylist() for part in counted.flatten()), strict=True)):
        label = clean(declared.get(code, ""))
        given = numbers.get(code) or missing.code_of(code) or (label if label in missing.texts else None)
        if given:
            blanker.count(name, given, rows)
        else:
            labels[code] = label
    return labels


def _categories(name: str, column: pa.Array, labels: Mapping[Any, str], reading: Reading) -> pa.Array:
    """The column as ordered categories. A label that several codes share gets the code after it."""
    texts = {_plain(code): label or str(_plain(code)) for code, label in labels.items()}
    shared = Counter(texts.values())
    texts = {code: f"{text} ({code})" if shared[text] > 1 else text for code, text in texts.items()}
    if found := {text: code for code, text in texts.items() if isinstance(code, int | float)}:
        reading.codes.setdefault(name, {}).update(found)
    places = pc.index_in(column, pa.array(list(labels), column.type))
    return pa.DictionaryArray.from_arrays(places, pa.array(texts.values()), ordered=True)


def _plain(code: Any) -> Any:
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _only(column: pa.Array, codes: list[Any]) -> pa.Array:
    return pc.if_else(pc.is_in(column, pa.array(codes, column.type)), column, pa.scalar(None, column.type))


def _shown(labels: Mapping[Any, str]) -> str:
    return ", ".join(f"{_plain(code)} {label!r}" for code, label in labels.items())
