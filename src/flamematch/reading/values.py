"""Settle which of a column's distinct values are one category, and which are missing."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from flamematch.reading.options import ReadOptions


@dataclass(frozen=True)
class Tidied:
    labels: list[object]
    notes: list[str]


def tidy_name(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


def tidy_values(column: Hashable, values: Sequence[object], options: ReadOptions) -> Tidied:
    if not options.tidy:
        return Tidied(list(values), [])
    first: dict[str, object] = {}
    return Tidied(
        [first.setdefault(tidy_name(v), v.strip()) if isinstance(v, str) else v for v in values], []
    )
