"""Turns what was typed after a flag into the value that the library takes."""

import csv
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from flamematch.core.read_options import EVERY_COLUMN

_NO_BINS = ("none", "no", "off", "false")
_COLUMN_AND_CODE = re.compile(r"([^=]*[^=<>!\s]) ?=(.*)", re.DOTALL)  # but <=5 is a value


def split_names(text: str) -> list[str]:
    """Names between commas. One that holds a comma is put in double quotes, as in CSV."""
    try:
        return next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        return [text]  # it holds a line break, as a spreadsheet's header may


def names(typed: tuple[str, ...]) -> tuple[str, ...]:
    """Empty if the flag is given as ""."""
    return tuple(name for text in typed for name in split_names(text) if name)


def missing_values(typed: tuple[str, ...]) -> dict[str, list[str]] | tuple[str, ...]:
    """From 7,9, or by column from smoker=7,9,sleep=99. Codes before the first name are for every column."""
    codes: dict[str, list[str]] = {}
    is_named = False
    for text in typed:
        column = EVERY_COLUMN
        for word in filter(None, split_names(text)):
            if found := _COLUMN_AND_CODE.fullmatch(word):
                is_named = True
                column, word = found.groups()
            codes.setdefault(column, []).append(word)
    return codes if is_named else names(typed)


def labels(typed: tuple[str, ...]) -> dict[str, str]:
    """Return the display name of each column, from words like age=Age, years."""
    found = {}
    for text in typed:
        name, equals, label = text.partition("=")
        if not equals:
            raise click.BadParameter(
                f"{text!r} does not give a column and its label, as in 'age=Age, years'."
            )
        found[name.strip()] = label.strip()
    return found


def share_or_table(typed: str) -> float | str:
    try:
        share = float(typed[:-1]) / 100 if typed.endswith("%") else float(typed)
    except ValueError:
        return typed
    return typed if Path(typed).is_file() else share


def caliper(typed: tuple[str, ...]) -> Any:
    """Return a width for the propensity score, as from 0.2, or widths by name, as from age=5,0.2."""
    widths: dict[str, float] = {}
    is_named = False
    for text in typed:
        for word in split_names(text):
            name, equals, width = word.rpartition("=")
            is_named = is_named or bool(equals)
            name = name if equals else "propensity"
            if name in widths:
                raise click.BadParameter(f"{name!r} is given twice.")
            try:
                widths[name] = float(width)
            except ValueError:
                raise click.BadParameter(f"{word!r} is not a width, as in 0.2 or age=5.") from None
    return widths if is_named else widths.get("propensity")


def bins(typed: tuple[str, ...]) -> Any:
    if len(typed) == 1 and not {"=", ","} & set(typed[0]):
        request = _bin_request(list(typed))
        if isinstance(request, list):
            raise click.BadParameter("edges need their column, as in age=18,40,65.")
        return request
    by_column: dict[str, list[str]] = {}
    for text in typed:
        words = None
        for word in split_names(text):
            name, equals, first = word.rpartition("=")
            if equals and name in by_column:
                raise click.BadParameter(f"{name!r} is given twice.")
            if equals:
                words = by_column[name] = [first]
            elif words is None:
                raise click.BadParameter(
                    "give either one count for all columns, or name each column, as in age=18,40,65."
                )
            else:
                words.append(word)
    return {name: _bin_request(words) for name, words in by_column.items()}


def _bin_request(words: list[str]) -> int | list[float | datetime]:
    """A count, False for no binning, or edges. A trailing comma makes a lone whole number an edge."""
    if len(words) == 1 and words[0].strip().lower() in _NO_BINS:
        return False
    if len(words) == 1 and words[0].strip().isdecimal():
        return int(words[0])
    try:
        return [_edge(word.strip()) for word in words if word.strip()]
    except ValueError:
        raise click.BadParameter(
            f"{','.join(words)!r} is not a count, a list of edges (numbers, or dates like 2020-12-31), or 'none'."
        ) from None


def _edge(word: str) -> float | datetime:
    return datetime.fromisoformat(word) if re.match(r"\d{4}-\d", word) else float(word)
