"""The tables that a database reads in place: the user's own, and Parquet files."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from flamematch.engines.sql.database import Database, StoredColumn, StoredTable
from flamematch.engines.sql.fields import Field, stored_field
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.uploads import family_of
from flamematch.reading.layout import refuse_repeats
from flamematch.reading.loading import check_listed_columns
from flamematch.reading.options import ReadOptions
from flamematch.reading.sources import File
from flamematch.reading.values import missing_numbers


class TableSource(SqlSource):
    """Its columns are renamed c0, c1, ..., so that no name of the user's meets one of ours."""

    def __init__(self, db: Database, table: StoredTable, read: ReadOptions, *, by_position: bool) -> None:
        super().__init__(db)
        self.columns = [column.name for column in table.columns]
        refuse_repeats(self.columns, "The table")
        check_listed_columns(self.columns, read)
        self._read = read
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
            declared = list(map(float, missing_numbers(self._read)))
        elif field.storage == "text":
            declared = self._read.missing_values or ()
        if not declared:
            return field
        listed = ", ".join(map(self.db.bind, declared))
        return replace(field, sql=f"CASE WHEN {field.sql} NOT IN ({listed}) THEN {field.sql} END")

    def own_rows(self, units: str, pages: Sequence[range], id_column: Hashable) -> Iterator[pd.DataFrame]:
        selected = [alias for _, alias in self._stored.values()]
        if self._read.missing_values:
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


def parquet_in_place(db: Database, files: Sequence[File], schema: pa.Schema) -> StoredTable | None:
    """The files as one table, if the database would see in them just what the reading layer gives as `schema`."""
    import pyarrow.parquet as pq

    if not all(map(_is_read_alike, schema.types)) or "file_row_number" in map(str.lower, schema.names):
        return None
    selectors = [f"c{i}" for i in range(len(schema))]
    scans, offset = [], 0
    for file in files:
        if file.format != "parquet" or file.path is None:
            return None
        stored = pq.read_schema(file.path)
        scan = db.scan_parquet(str(file.path.resolve()), len(stored))
        if scan is None or list(zip(stored.names, stored.types, strict=True))[: len(schema)] != list(
            zip(schema.names, schema.types, strict=True)
        ):
            return None
        scans.append(f"SELECT {', '.join(selectors)}, pos + {offset} AS pos FROM {scan}")
        offset += pq.read_metadata(file.path).num_rows
    columns = [StoredColumn(field.name, family_of(field.type)) for field in schema]
    return StoredTable(f"({' UNION ALL '.join(scans)}) AS files", columns, selectors, "pos")


def _is_read_alike(type_: pa.DataType) -> bool:
    return family_of(type_) in ("integer", "float", "boolean") or type_ in (
        pa.string(),
        pa.large_string(),
        pa.timestamp("us"),
    )
