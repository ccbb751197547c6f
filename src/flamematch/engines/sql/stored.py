"""The tables that a database reads in place: the user's own, and Parquet files."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from flamematch.engines.sql.database import Database, StoredTable
from flamematch.engines.sql.fields import Field, stored_field
from flamematch.engines.sql.source import SqlSource


class TableSource(SqlSource):
    """Its columns are renamed c0, c1, ..., so that no name of the user's meets one of ours."""

    def __init__(
        self,
        db: Database,
        table: StoredTable,
        missing_texts: Sequence[str],
        missing_numbers: Sequence[float],
        *,
        by_position: bool,
    ) -> None:
        super().__init__(db)
        self.columns = [column.name for column in table.columns]
        self._missing_texts, self._missing_numbers = missing_texts, missing_numbers
        self._stored = {column.name: (column, f"c{i}") for i, column in enumerate(table.columns)}
        selected = [f"{selector} AS c{i}" for i, selector in enumerate(table.selectors)]
        self.has_positions = by_position
        self.has_gaps = by_position and table.row_order == "rowid"
        if by_position:
            selected.append(f"{table.row_order} AS pos")
        self.relation = f"(SELECT {', '.join(selected)} FROM {table.sql}) AS source"
        self.n_rows = db.rows(f"SELECT count(*) FROM {self.relation}")[0][0]

    def _stage(self, names: Sequence[Hashable]) -> list[Field]:
        return [self._without_declared_missing(stored_field(self.db, *self._stored[str(n)])) for n in names]

    def _without_declared_missing(self, field: Field) -> Field:
        declared: Sequence[str | float] = ()
        if field.kind == "number" and field.per_unit == 1:
            declared = list(map(float, self._missing_numbers))
        elif field.storage == "text":
            declared = self._missing_texts
        if not declared:
            return field
        listed = ", ".join(map(self.db.bind, declared))
        return replace(field, sql=f"CASE WHEN {field.sql} NOT IN ({listed}) THEN {field.sql} END")

    def own_rows(self, units: str, pages: Sequence[range], id_column: Hashable) -> Iterator[pd.DataFrame]:
        selected = [alias for _, alias in self._stored.values()]
        if self._missing_texts:
            pairs = zip(self._stage(self.columns), selected, strict=True)
            selected = [
                f"CASE WHEN {field.sql} IS NOT NULL THEN {alias} END AS {alias}" for field, alias in pairs
            ]
        listed = ", ".join(selected)
        link = "source.pos" if self.has_positions else self.fields[id_column].sql
        for page in pages:
            chosen = f"BETWEEN {page.start} AND {page.stop - 1}"
            query = f"SELECT {listed} FROM {self.relation} WHERE pos {chosen} ORDER BY pos"
            if self.has_gaps or not self.has_positions:
                query = (
                    f"SELECT {listed} FROM {self.relation} JOIN {units} AS u ON u.id = {link} "
                    f"WHERE u.pos {chosen} ORDER BY u.pos"
                )
            yield self.db.frame(query).set_axis(self.columns, axis=1)
