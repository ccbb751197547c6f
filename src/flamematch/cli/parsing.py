"""Turns what was typed after a flag into the value that the library takes."""

import csv
from pathlib import Path
from typing import Any

import click

_NO_BINS = ("none", "no", "off", "false")


def split_names(text: str) -> list[str]:
    """Names between commas. One that holds a comma is put in double quotes, as in CSV."""
    try:
        return next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        return [text]  # it holds a line break, as a spreadsheet's header may


def names(context: click.Context, flag: click.Parameter, typed: tuple[str, ...]) -> tuple[str, ...] | None:
    """None if the flag is absent; empty if it is given as ""."""
    return tuple(name for text in typed for name in split_names(text) if name) if typed else None


def share_or_table(context: click.Context, flag: click.Parameter, typed: str | None) -> float | str | None:
    if typed is None:
        return None
    try:
        share = float(typed[:-1]) / 100 if typed.endswith("%") else float(typed)
    except ValueError:
        return typed
    return typed if Path(typed).is_file() else share


def bins(context: click.Context, flag: click.Parameter, typed: tuple[str, ...]) -> Any:
    if not typed:
        return None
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


def _bin_request(words: list[str]) -> int | list[float]:
    """A count, False for no binning, or edges. A trailing comma makes a lone whole number an edge."""
    if len(words) == 1 and words[0].strip().lower() in _NO_BINS:
        return False
    if len(words) == 1 and words[0].strip().isdecimal():
        return int(words[0])
    try:
        return [float(word) for word in words if word.strip()]
    except ValueError:
        raise click.BadParameter(f"{','.join(words)!r} is not a count, a list of edges, or 'none'.") from None
