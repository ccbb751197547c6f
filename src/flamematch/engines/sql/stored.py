"""The tables that a database reads in place: the user's own, and Parquet files."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flamematch.core.remarks import UnitNote
from flamematch.core.source import file_versions
from flamematch.engines.sql.database import Database, StoredColumn, StoredTable
from flamematch.engines.sql.fields import EPOCH, Field, stored_field, whole_numbers
from flamematch.engines.sql.queries import aliased, grouped_by_each, numbered, paged, pages
from flamematch.engines.sql.source import SqlSource
from flamematch.errors import DatabaseError

if TYPE_CHECKING:
    from flamematch.reading.values.missing_codes import Blanker

_CHANGED = (
    "The data has changed since the run began to read it, or gives other rows each time that it is read, "
    "so its rows are no longer the run's units. Copy it to a table that stays still, and match that."
)


class TableSource(SqlSource):
    """Its columns are renamed c0, c1, ..., so that no name of the user's meets one of ours.

    The run works on a snapshot of the columns in use, unless the table is cheaper to read again. Whatever is
    read from the table later must give the checksum that those columns had at first.
    """

    is_users_table = True

    def __init__(self, db: Database, table: StoredTable, blanker: "Blanker", *, by_position: bool) -> None:
        super().__init__(db)
        self.columns = [column.name for column in table.columns]
        self.notes = list(table.notes)
        self._blanker = blanker
        self._stored: dict[Hashable, StoredColumn] = {column.name: column for column in table.columns}
        selected = numbered("c", table.selectors)
        self._aliases = dict(zip(self._stored, selected, strict=True))
        self.has_positions = by_position
        self._is_copied = not table.is_steady
        self.has_gaps = by_position and table.row_order == "rowid"
        if by_position:
            selected["pos"] = str(table.row_order)
        self.relation = self._live = f"(SELECT {aliased(selected)} FROM {table.sql}) AS source"
        self._rehearse([])
        self.n_rows = db.count(self.relation)
        self._checksum: tuple[int, int] | None = None

    def _rehearse(self, aliases: Sequence[str]) -> None:
        if self._is_copied:
            self.db.rehearse(f"SELECT {', '.join(aliases) or 1} FROM {self._live}")

    def _stage(self, names: Sequence[Hashable]) -> list[Field]:
        db = self.db
        self._used = [self._aliases[name] for name in names]
        if self._is_copied:
            self._rehearse(self._used)
            snapshot = db.create("snapshot", f"SELECT {', '.join(self._used)} FROM {self._live}")
            self.relation = f"{snapshot} AS source"
            self.n_rows = db.count(snapshot)
        compared = self._used if db.digests_any_type else [self._field(name).sql for name in names]
        self._digest = db.digest([*compared, "source.pos"] if self.has_positions else compared)
        if not self._is_copied:
            self._remember()
        decimals = [name for name in names if self._stored[name].family == "decimal"]
        self._find_long_numbers(decimals)
        chosen = set(names)
        in_order = [column for name, column in self._stored.items() if name in chosen]
        found = self._count_codes(in_order)
        self.notes += [UnitNote(column.name) for column in in_order if column.family == "duration"]
        self.notes += self._blanker.remarks([column.name for column in in_order])
        return [self._field(name).without(db, found.get(name, [])) for name in names]

    def _field(self, name: Hashable) -> Field:
        return stored_field(self.db, self._stored[name], self._aliases[name])

    def _remember(self) -> None:
        self._checksum = self._summed()
        if self._checksum[0] != self.n_rows:
            raise DatabaseError(_CHANGED)

    def _summed(self) -> tuple[int, int]:
        n_rows, total = self.db.run(f"SELECT count(*), sum({self._digest}) FROM {self.relation}")[0]
        return n_rows, int(total or 0)

    def check_unchanged(self) -> None:
        if not self._is_copied and self._summed() != self._checksum:
            raise DatabaseError(_CHANGED)

    def _find_long_numbers(self, decimals: Sequence[Hashable]) -> None:
        """A type that allows fractions may hold ids, which doubles would round."""
        templates = {name: self._stored[name].template or "{0}" for name in decimals}
        figures = {}
        for name, template in templates.items():
            x = template.format(self._aliases[name])
            figures[name] = [f"max(abs({x}))", f"count(CASE WHEN {x} <> floor({x}) THEN 1 END)"]
        for name, (most, fractions) in self._aggregate(figures).items():
            if not fractions and 2**53 <= (most or 0) < 10**38:
                template = f"CAST({templates[name]} AS DECIMAL(38, 0))"
                self._stored[name] = self._stored[name]._replace(family="long", template=template)

    def _missing_codes(self, column: StoredColumn) -> Mapping[Any, str]:
        """From each value that would be missing, as the column's field has it, to the code that the user wrote."""
        codes = self._blanker.codes(column.name)
        match column.family:
            case "integer" | "long" | "decimal" | "float":
                numbers = codes.numbers(np.float32 if column.is_single else None)
                return {float(number): code for number, code in numbers.items()}
            case "date":
                tick = timedelta(microseconds=1)
                return {(moment - EPOCH) // tick: code for moment, code in codes.dates.items()}
            case "text":
                return {text: text for text in codes.texts}
        return {}

    def _count_codes(self, columns: Sequence[StoredColumn]) -> dict[Hashable, list[Any]]:
        """The missing codes that each column holds. The blanker learns what they remove, and which numbers are left."""
        db = self.db
        sought = {column: codes for column in columns if (codes := self._missing_codes(column))}
        candidates = []
        for column, codes in sought.items():
            field = self._field(column.name)
            if column.family == "text":
                # Only Python can tell that " refused" and "9.0" spell codes, so it sees each distinct text.
                candidates.append(field.sql)
            else:
                candidates.append(f"CASE WHEN {field.is_among(db, codes)} THEN {field.sql} END")
        counted = grouped_by_each(db, self.relation, self.n_rows, candidates)

        found: dict[Hashable, list[Any]] = {}
        ends: dict[Hashable, list[str]] = {}
        for column, counts in zip(sought, counted, strict=True):
            name = column.name
            field = self._field(name)
            code_of = self._blanker.codes(name).code_of if column.family == "text" else sought[column].get
            for value, rows in counts:
                held = float(value) if field.kind == "number" else value
                code = code_of(held)
                if code is not None:
                    found.setdefault(name, []).append(held)
                    self._blanker.count(name, code, rows)
            if name in found and field.kind == "number":
                left = field.without(db, found[name]).number(db)
                ends[name] = [f"min({left})", f"max({left})"]
        for numeric, pair in self._aggregate(ends).items():
            self._blanker.note_ends(numeric, pair)
        return found

    def own_rows(self, units: str, id_column: Hashable) -> Iterator[pd.DataFrame]:
        if self._is_copied and len(self._used) == len(self._stored):
            yield from self._pages(self.relation, units, id_column, [])
            return
        self._rehearse(list(self._aliases.values()))
        self._checksum = self._checksum or self._summed()
        total = 0
        for frame in self._pages(self._live, units, id_column, [self._digest]):
            total += int(frame.iloc[:, -1].sum())
            yield frame.iloc[:, :-1]
        if total != self._checksum[1]:
            raise DatabaseError(_CHANGED)

    def _pages(
        self, relation: str, units: str, id_column: Hashable, more: Sequence[str]
    ) -> Iterator[pd.DataFrame]:
        shown = map(self._shown, self._stored.values())
        listed = aliased(numbered("r", [*shown, *more]))
        position = "pos"
        if self.has_gaps or not self.has_positions:
            link = "source.pos" if self.has_positions else self.fields[id_column].sql
            relation += f" JOIN {units} AS u ON u.id = {link}"
            position = "u.pos"
        for page in pages(self.n_rows, len(self.columns)):
            frame = self.db.frame(f"SELECT {listed} FROM {relation} {paged(position, page)}")
            if len(frame) != len(page):
                raise DatabaseError(_CHANGED)
            for i, column in enumerate(self._stored.values()):
                if column.family == "long":
                    frame[f"r{i}"] = whole_numbers(frame[f"r{i}"])
                elif column.family == "text":
                    frame[f"r{i}"] = self._blanker.series(column.name, frame[f"r{i}"])
                elif isinstance(frame[f"r{i}"].dtype, pd.DatetimeTZDtype):  # in the session's zone so far
                    frame[f"r{i}"] = frame[f"r{i}"].dt.tz_convert("UTC")
            yield frame.set_axis([*self.columns, *more], axis=1)

    def _shown(self, column: StoredColumn) -> str:
        """The column in its own type, less the numbers and dates that count as missing."""
        alias = self._aliases[column.name]
        codes = {} if column.family == "text" else self._missing_codes(column)
        sql = self._field(column.name).without(self.db, codes).sql
        if column.family == "long":
            return self.db.exact_text.format(sql)
        return f"CASE WHEN {sql} IS NOT NULL THEN {alias} END" if codes or column.family == "date" else alias


class FileSource(TableSource):
    """Files tell when they were last written, which spares the checksum's scans."""

    is_users_table = False

    def __init__(self, db: Database, table: StoredTable, blanker: "Blanker", paths: Sequence[Path]) -> None:
        self._paths = paths
        self._versions = file_versions(paths)
        super().__init__(db, table, blanker, by_position=True)

    def _remember(self) -> None:
        self.check_unchanged()

    def check_unchanged(self) -> None:
        if file_versions(self._paths) != self._versions:
            raise DatabaseError(_CHANGED)

    def own_rows(self, units: str, id_column: Hashable) -> Iterator[pd.DataFrame]:
        self.check_unchanged()
        yield from self._pages(self.relation, units, id_column, [])
        self.check_unchanged()
