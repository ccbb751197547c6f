"""Settle which of a column's distinct values are one category, and which are missing.

In a text file or a workbook, 1.5 beside 1.50 is one number if the column has over 20 spellings, unless all have three
digits before the point, as diagnoses do. Words among numbers are an error if there are over 20 distinct numbers, and
over five for each distinct word. Otherwise every value is a category.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from flamematch.core.read_options import ReadOptions, how
from flamematch.core.remarks import Quoting
from flamematch.core.words import counted
from flamematch.errors import InputError, show
from flamematch.reading.values.answer_lists import may_be_lists
from flamematch.reading.values.column_types import TypeEvidence
from flamematch.reading.values.spellings import (
    MISSING_NUMBER,
    MISSING_TEXT,
    clean,
    has_twin_codes,
    is_listed,
    is_one_zone,
    is_padded,
    parse_date,
    parse_duration,
    parse_number,
    split_unit,
    tidy_name,
    without_zone,
)

_MANY_NUMBERS = 20  # more distinct numbers than this are measurements, and a word among them is a stray
_NUMBERS_PER_STRAY = 5
_MAX_STRAYS = 12
_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+")
_CODES_LIKE = {"NA": re.compile(r"[A-Z]{2,5}"), "na": re.compile(r"[a-z]{2}")}
_MISSING_WORDS = MISSING_TEXT.union(_CODES_LIKE)
_MAY_BE_MEASURED = re.compile(r"\W*\d|[A-Za-z]{3,9}\.? \d\d?,? \d")  # a quick test before parsing
_ALLELES = re.compile(r"(([a-z])\W?\2\W?)+")  # as in Aa, A/a and AaBb
_MIXED_CODE = re.compile(r"[a-z][A-Z]|(?=.*\d)\w*[a-z]\d*[A-Z]\w*")  # no habit of typing gives aB or x7Kq
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}


@dataclass(frozen=True)
class Tidied:
    """One label for each value given. Equal labels are one category, and None is missing."""

    labels: list[object]
    notes: list[str]
    missing: list[str] = field(default_factory=list)  # the spellings read as missing, for `describe_missing`


def tidy_values(
    column: Hashable,
    values: Sequence[object],
    options: ReadOptions,
    *,
    codes: bool = False,
    declared: Collection[object] = (),
) -> Tidied:
    """Label the distinct values of a column, given most frequent first.

    The order picks the spelling that names a merged category, never which values merge. With `codes`, as for a
    covariate, text such as "1,3", "250.10" or "Aa" may be a code. No two of the `declared` values are merged.
    """
    evidence = TypeEvidence(column, options)
    if is_listed(column, options.text_columns):
        kept = _without_declared_missing(_plain_values(values), evidence)
        return Tidied(_as_written(kept, kept), [])
    if not (options.tidy or evidence.forced):
        return Tidied(_without_declared_missing(list(values), evidence), [])

    plain = _without_declared_missing(_plain_values(values), evidence)
    if str not in set(map(type, plain)):
        return Tidied(_whole_as_int(plain), [])
    notes: list[str] = []
    cleaned = [clean(v) if isinstance(v, str) else v for v in plain]
    labels = _label_lists(cleaned, evidence, notes) if codes else None
    if labels is None:
        # Beside true missing values, a declared category such as "NULL" is something else.
        literal = {value for value in declared if value != ""} if codes and None in values else set()
        labels = _label_text(cleaned, evidence, notes, codes, literal)
        labels = _without_declared_missing(labels, evidence)
    chosen = [
        label for value, label in zip(values, labels, strict=True) if value in declared and label is not None
    ]
    if len(set(chosen)) < len(chosen):
        labels = _as_written(plain, labels)
    elif codes and not evidence.forced and _merges_codes(cleaned, labels):
        labels = _as_written(cleaned, labels)
        notes.append(
            f"Kept every spelling in {evidence.name} apart, as codes that differ in letter case or in final zeros. "
            f"If they are numbers, use {evidence.how_as('number')}."
        )
    notes += _describe_merges(plain, labels, evidence)
    missing = [v for v, label in zip(plain, labels, strict=True) if label is None and isinstance(v, str)]
    return Tidied(labels, notes, list(filter(None, map(clean, missing))))


def _as_written(values: list[object], labels: list[object]) -> list[object]:
    pairs = zip(values, labels, strict=True)
    return [None if label is None else v if isinstance(v, str) else _as_text(v) for v, label in pairs]


def _merges_codes(values: list[object], labels: list[object]) -> bool:
    """Whether the labels merge spellings whose difference has a meaning, as 250.1 and 250.10, or Aa and aa."""
    groups = defaultdict(set)
    for value, label in zip(values, labels, strict=True):
        if label is not None and isinstance(value, str):
            groups[label].add(value)
    return any(
        has_twin_codes(group)
        or any(_ALLELES.fullmatch(text.lower()) or _MIXED_CODE.fullmatch(text) for text in group)
        or (len(groups) == 1 and all(len(text) <= 2 and text.isalpha() for text in group))
        for group in groups.values()
        if len(group) > 1
    )


def describe_missing(spellings: Mapping[Any, Collection[str]]) -> list[str]:
    """One note for all columns, given the spellings that were read as missing in each."""
    columns = [column for column, found in spellings.items() if found]
    found = set().union(*spellings.values())
    usual = show(sorted(found & MISSING_NUMBER))
    words = show(sorted(found - MISSING_NUMBER))
    what = " and ".join(filter(None, [usual, words and "words"]))
    return [Quoting(f"Read {what} as missing in {show(columns, 4)}.", words)] if columns else []


def _without_declared_missing(values: list[object], evidence: TypeEvidence) -> list[object]:
    codes = evidence.declared
    return [value if codes.code_of(value) is None else None for value in values] if codes.texts else values


def _label_lists(values: list[object], evidence: TypeEvidence, notes: list[str]) -> list[object] | None:
    """The labels, if the values are the answers to a tick-all question."""
    if evidence.options.decimal == "," or evidence.forced:
        return None
    answers = [None if value is None or value in MISSING_NUMBER else _as_text(value) for value in values]
    if not may_be_lists(filter(None, answers)):
        return None
    notes.append(
        f"Read {evidence.name} as lists of answers, each a category. "
        f"If they are numbers, use {evidence.how_as('number')}."
    )
    return [answer and re.sub(r"(?<=\D) ", "", answer) for answer in answers]


def _plain_values(values: Sequence[object]) -> list[object]:
    if set(map(type, values)) <= {int, float, str, bool}:
        return [value if value == value else None for value in values]
    plain = list(map(_plain, values))
    is_local = is_one_zone(value.utcoffset() for value in plain if isinstance(value, datetime))
    return [without_zone(v, is_local=is_local) if isinstance(v, datetime) else v for v in plain]


def _plain(value: object) -> object:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float | Decimal | datetime) and value != value:
        return None
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, time):
        return datetime.combine(date.min, value, None) - datetime.min
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    return str.__str__(value)[:] if isinstance(value, str) else value


def _whole_as_int(values: list[object]) -> list[object]:
    if all(value.is_integer() for value in values if isinstance(value, float)):
        return [int(value) if isinstance(value, float) else value for value in values]
    return values


def _label_text(
    values: list[object], evidence: TypeEvidence, notes: list[str], codes: bool, literal: set[object]
) -> list[object]:
    evidence.learn(value for value in values if isinstance(value, str))
    for value in values:
        if isinstance(value, int | float):
            evidence.learn_size(value)
    evidence.settle()
    name = evidence.name
    # A few dates are the same categories whichever they are.
    if evidence.kind == "ambiguous" and (evidence.marks or len(values) > _MANY_NUMBERS):
        raise InputError(f"In column {name}, {evidence.ambiguity}")
    if evidence.kind == "number" and evidence.mark == "," and not evidence.options.decimal:
        notes.append(f"Read ',' as the decimal mark in {name}; {evidence.how_as('text')} keeps text.")
    if evidence.kind in ("number", "date"):
        return _whole_as_int([evidence.value(v) if isinstance(v, str) else v for v in values])

    if durations := _label_durations(values, evidence, codes):
        return durations
    missing = evidence.missing if evidence.kind != "text" else _missing_words(values, evidence, notes)
    values = [None if isinstance(v, str) and v in missing and v not in literal else v for v in values]
    if evidence.kind == "code":
        as_numbers = evidence.how_as("number")
        notes.append(f"Kept {name} as codes, because of their leading zeros; {as_numbers} reads numbers.")
        values = _restore_zeros(values)
    elif evidence.kind == "ambiguous":
        notes.append(f"Kept the dates in {name} as text; {how('date_order', 'dmy')} (or mdy) reads them.")
    else:
        _check_strays(values, evidence, notes)
    return _label_words(values)


def _label_durations(values: list[object], evidence: TypeEvidence, codes: bool) -> list[object] | None:
    """Return the labels, if all values are durations or times of day.

    1:30 may count hours or minutes, or be a ratio. So it is read only in a covariate with many such values, where
    the unit changes no match.
    """
    labels: list[object] = []
    have_seconds = set()
    for value in values:
        if isinstance(value, str) and value in evidence.missing:
            value = None
        elif isinstance(value, str) and (duration := parse_duration(value)) is not None:
            have_seconds.add(value.count(":") > 1 or value[-1] in "mM")
            value = duration
        elif not isinstance(value, timedelta | None):
            return None
        labels.append(value)
    if False in have_seconds and len(values) <= _MANY_NUMBERS:
        return None
    if False in have_seconds and (True in have_seconds or not codes):
        raise InputError(
            f"In column {evidence.name}, a time such as 1:30 may count hours or minutes. Write them all as H:MM:SS."
        )
    return labels if have_seconds else None


def _missing_words(values: list[object], evidence: TypeEvidence, notes: list[str]) -> frozenset[str]:
    """The spellings of missing in a column of words. Among codes such as DE and FR, NA is Namibia."""
    if isinstance(evidence.options.missing_values, tuple):
        return frozenset({""})
    words = {value for value in values if isinstance(value, str)}
    for spelling, pattern in _CODES_LIKE.items():
        if spelling not in words:
            continue
        others = words - _MISSING_WORDS
        codes = [word for word in others if pattern.fullmatch(word) and word.lower() not in ("no", "yes")]
        if 2 * len(codes) > len(others) and any(len(code) == 2 for code in codes):
            notes.append(
                f"Kept {spelling!r} as a category of {evidence.name}, among codes like it; "
                f"{evidence.how_missing([spelling])} reads it as missing."
            )
            return _MISSING_WORDS - {spelling}
    return _MISSING_WORDS


def _restore_zeros(values: list[object]) -> list[object]:
    """Give a true number the code it lost its zeros from, as when only the holdout went through Excel."""
    codes = defaultdict(list)
    for text in {value for value in values if isinstance(value, str) and value.isdecimal()}:
        codes[int(text)].append(text)
    only: dict[object, str] = {number: texts[0] for number, texts in codes.items() if len(texts) == 1}
    return [only.get(value, value) for value in values]


def _check_strays(values: list[object], evidence: TypeEvidence, notes: list[str]) -> None:
    """Refuse measurements that a few words would turn into categories, and report milder mixtures."""
    texts = [value for value in values if isinstance(value, str) and value not in MISSING_NUMBER]
    total = len(texts) + sum(isinstance(value, int | float | datetime) for value in values)
    if 2 * sum(_MAY_BE_MEASURED.match(text) is None for text in texts) >= total:
        return

    split = {text: split_unit(text) for text in texts}
    usual = Counter(unit for _, unit in split.values() if unit).most_common(1)
    digits = {text: rest for text, (rest, unit) in split.items() if not unit or unit == usual[0][0]}
    readings = [
        ("numbers", {text for text, rest in digits.items() if parse_number(rest, mark) is not None})
        for mark in evidence.options.decimal or ".,"
    ]
    readings += [("dates", {text for text in split if parse_date(text, order)}) for order in ("dmy", "mdy")]
    readings.append(("times", {text for text in split if parse_duration(text) is not None}))
    kind, readable = max(readings, key=lambda reading: len(reading[1]))

    strays = [text for text in texts if text not in readable]
    regular = total - len(strays)
    if not strays or regular <= len(strays):
        return
    many = regular > max(_MANY_NUMBERS, _NUMBERS_PER_STRAY * len(strays))
    if evidence.forced or (many and not (kind == "numbers" and any(map(is_padded, readable)))):
        raise InputError(
            f"Column {evidence.name} holds {kind}, apart from {show(strays, 4)}. Correct the data, or read such "
            f"values as missing with {evidence.how_missing(strays[:_MAX_STRAYS])} (for all columns, "
            f"{how('missing_values', strays[:4])}), or make every value a category with {evidence.how_as('text')}."
        )
    text = f"Column {evidence.name} holds words among {kind}, so every value is a category."
    if kind == "numbers":
        text += f" If the words mean missing, use {evidence.how_as('number')}."
    notes.append(Quoting(text, show(strays, 4)))


def _as_text(value: object) -> str:
    text = value if isinstance(value, str) else str(value)
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def _label_words(values: list[object]) -> list[object]:
    """Label each value with the first spelling that shares its key. Numbers among words become text."""
    spellings: dict[str, str] = {}
    keys: list[str | None] = []
    for value in values:
        if value is None:
            keys.append(None)
            continue
        text = _as_text(value)
        key = tidy_name(text)
        if key.endswith(".") and key[-2:-1].isalpha():
            key = key[:-1]
        spellings.setdefault(key, text)
        keys.append(key)
    labels = _TRUTHS if spellings.keys() <= _TRUTHS.keys() else spellings
    return [None if key is None else labels[key] for key in keys]


def _describe_merges(values: list[object], labels: list[object], evidence: TypeEvidence) -> list[str]:
    spellings = defaultdict(list)
    for value, label in zip(values, labels, strict=True):
        if label is not None:
            spellings[label].append(value)
    merged = [group for group in spellings.values() if len(group) > 1]
    if not merged:
        return []
    examples = "; ".join(" = ".join(show([value]) for value in group[:4]) for group in merged[:3])
    text = (
        f"Merged the spellings of {counted(len(merged), 'value')} in {evidence.name}, which `flamematch describe` "
        f"shows; {evidence.how_as('text')} keeps them apart."
    )
    return [Quoting(text, examples)]
