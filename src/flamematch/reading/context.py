"""What the readers of all formats are given, and what they hand back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pyarrow as pa

from flamematch.core.read_options import ReadOptions
from flamematch.core.source import Codes
from flamematch.reading.values.missing_codes import Blanker
from flamematch.reading.values.used import used_by


class Reading:
    """The options for one source, and all that its readers find beside the values."""

    def __init__(self, options: ReadOptions, only_used: bool) -> None:
        self.options = options
        self.used = used_by(options)
        self.blanker = Blanker(options)
        self.notes: list[str] = []  # a file that is read twice leaves its notes twice
        self.codes: Codes = {}  # behind the labels of the columns that become categories
        self.variable_labels: dict[str, str] = {}
        self._only_used = only_used

    def wanted(self, names: list[str]) -> list[str]:
        """Those of the columns that are to be loaded now."""
        return self.used.among(names) if self._only_used else names


@dataclass
class Part:
    """One file or table of a source. `tables` gives at least the columns that it is asked for."""

    names: list[str]
    types: Mapping[str, pa.DataType]  # of the columns that were loaded
    tables: Callable[[list[str]], Iterable[pa.Table]]
    delimiter: str | None = None
    name: str = "The table"  # or that of its file
    partition: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, names: list[str], table: pa.Table) -> Self:
        """A part that is held in memory, as a `table` with some or all of the `names`."""
        return cls(names, {column.name: column.type for column in table.schema}, lambda _: [table])
