"""Finds the columns that the user named, in the data and in a holdout table."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from flamematch.core.remarks import UnitNote
from flamematch.core.source import ColumnSummary, Kind, Source
from flamematch.errors import InputError, show, suggest
from flamematch.reading.values.spellings import tidy_name


class Column:
    """One column as it stands in the data and, second, in the holdout table if there is one."""

    def __init__(
        self, sources: Sequence[Source], names: Sequence[Hashable], summaries: Sequence[ColumnSummary]
    ) -> None:
        self.sources = sources
        self.names = names
        self.summaries = summaries

        # In the data alone.
        self.source = sources[0]
        self.name = names[0]
        self.summary = summaries[0]
        self.label_codes = self.source.label_codes.get(self.name, {})

        # In both tables.
        self.n_rows = sum(source.n_rows for source in sources)
        self.n_missing = self.n_rows - sum(summary.present for summary in summaries)

    @classmethod
    def of(cls, source: Source, name: Hashable) -> "Column":
        return cls([source], [name], source.summaries([name]))

    def among(self, rows: Source) -> "Column":
        """The column in the data alone, or in a subset of its rows."""
        if rows is self.source:
            return Column([rows], [self.name], [self.summary])
        return Column.of(rows, self.name)

    def without(self, numbers: Sequence[float]) -> "Column":
        """The column once its tables take these numbers for missing, at either precision."""
        summaries = []
        for source, name in zip(self.sources, self.names, strict=True):
            source.blank(name, [*numbers, *np.array(numbers, np.float32).tolist()])
            summaries += source.summaries([name])
        return Column(self.sources, self.names, summaries)

    @cached_property
    def kind(self) -> Kind:
        kinds = {summary.kind for summary in self.summaries if summary.present or summary.kind == "unusable"}
        if "unusable" in kinds:
            return "unusable"
        return kinds.pop() if len(kinds) == 1 else "category"

    @property
    def unit(self) -> str | None:
        """What its numbers count, if it holds durations."""
        notes = self.source.notes
        return next((n.unit for n in notes if isinstance(n, UnitNote) and n.column == self.name), None)

    def refuse_nested(self, role: str) -> None:
        if self.kind == "unusable":
            raise InputError(f"The {role} {self.name!r} holds lists or other nested values.")


def summarise(source: Source, names: Sequence[Hashable]) -> dict[Hashable, Column]:
    """Return several columns of one table. A database summarises them together."""
    pairs = zip(names, source.summaries(names), strict=True)
    return {name: Column([source], [name], [summary]) for name, summary in pairs}


class Header:
    """The names of a table's columns, looked up as written or else regardless of case and spaces."""

    def __init__(self, names: Sequence[Hashable], table: str = "data") -> None:
        self._names = {name: name for name in names}
        self._table = table

    @cached_property
    def _by_tidy_name(self) -> dict[str, list[Hashable]]:
        found: dict[str, list[Hashable]] = {}
        for name in self._names:
            found.setdefault(tidy_name(name), []).append(name)
        return found

    def find(self, name: Hashable, role: str) -> Hashable:
        if not isinstance(name, Hashable):
            raise InputError(f"The {role} must be the name of one column, not a {type(name).__name__}.")
        if name in self._names:
            return self._names[name]
        alike = self._by_tidy_name.get(tidy_name(name), [])
        if len(alike) == 1:
            return alike[0]
        if alike:
            raise InputError(f"The {role} {name!r} could be any of {show(alike)}. Spell it exactly.")
        raise InputError(
            f"The {self._table} has no column {name!r} (the {role}). {suggest(name, self._names)}"
        )

    def find_all(self, names: Sequence[Hashable], role: str) -> list[Hashable]:
        found: dict[Hashable, None] = {}
        for name in names:
            column = self.find(name, role)
            if column in found:
                raise InputError(f"The {role} {column!r} is listed twice.")
            found[column] = None
        return list(found)
