"""Merges the distinct values of a column into categories, and puts them in one order."""

from collections import Counter
from collections.abc import Collection
from datetime import timedelta
from typing import Any

from flamematch.core.checks import refuse_unless_allowed
from flamematch.core.read_options import ReadOptions
from flamematch.core.source import Source
from flamematch.encoding.columns import Column
from flamematch.reading.values.tidying import describe_missing, tidy_values


class Categories:
    """A column's values, merged into categories and counted.

    With `codes`, text such as "1,3" or "250.10" may be a code. With `names`, as of clusters, nothing is merged.
    """

    def __init__(
        self, column: Column, read: ReadOptions, *, codes: bool = False, names: bool = False
    ) -> None:
        self.name = column.name
        self.read = read
        rows: dict[Any, int] = {}
        for source, name in zip(column.sources, column.names, strict=True):
            for value, count in zip(*source.value_counts(name), strict=True):
                rows[value] = rows.get(value, 0) + count
        declared = column.summary.declared
        for value in declared:
            rows.setdefault(value, 0)

        # Ties go by spelling, so that neither row order nor the engine decides which spelling is shown.
        values = sorted(rows, key=lambda value: (-rows[value], str(value)))
        # A treatment or an outcome with the levels "no", "No" and "yes" can only mean two.
        apart = values if names else declared if codes or len(declared) == 2 else ()
        has_nulls = column.summary.present < column.source.n_rows
        given = [*values, None] if has_nulls else values
        tidied = tidy_values(column.name, given, read, codes=codes, declared=set(apart))
        self.notes = tidied.notes
        self.missing_spellings = tidied.missing
        # From each stored value to its category; None where it spells missing.
        self.label_of: dict[Any, Any] = dict(zip(values, tidied.labels, strict=False))
        self.present = {value: label for value, label in self.label_of.items() if label is not None}
        # The code behind each category, if the column has value labels.
        self.codes = {self.label_of.get(label): code for label, code in column.label_codes.items()}

        leading = [self.present[value] for value in declared if value in self.present]
        rest = sorted(set(tidied.labels) - {None}, key=_display_order)
        counts = dict.fromkeys(leading + rest, 0)
        for value, label in self.present.items():
            counts[label] += rows[value]
        self.declared = list(counts)  # in display order, with the declared categories that no row holds
        self.counts = {label: count for label, count in counts.items() if count}
        self.n_missing = column.n_rows - sum(counts.values())

    def counts_in(self, rows: Source) -> Counter[Any]:
        """How many of some rows of the data hold each category."""
        counts: Counter[Any] = Counter()
        for value, count in zip(*rows.value_counts(self.name), strict=True):
            if value in self.present:
                counts[self.present[value]] += count
        return counts


class ValueNotes(list[str]):
    """What was decided about the values of many columns, and the doubts among it."""

    def __init__(self, allow: Collection[str] = ()) -> None:
        self._allow = allow
        self._missing: dict[Any, list[str]] = {}

    def add(self, categories: Categories) -> None:
        self.extend(categories.notes)
        self._missing[categories.name] = categories.missing_spellings

    def stop(self, message: str, check: str) -> None:
        """Stop the run, unless the user has overruled the `check`."""
        self.append(refuse_unless_allowed(check, message, self._allow))

    def sentences(self) -> list[str]:
        return self + describe_missing(self._missing)


def _display_order(label: Any) -> tuple[bool, Any]:
    number = label.total_seconds() if isinstance(label, timedelta) else label
    return (False, number) if isinstance(number, int | float) else (True, str(label))
