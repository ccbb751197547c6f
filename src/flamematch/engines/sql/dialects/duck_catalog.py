"""Resolves names from DuckDB's catalog, since a query that fails would abort the user's transaction."""

from collections.abc import Sequence
from typing import NamedTuple

from flamematch.engines.sql.database import Database
from flamematch.errors import InputError


class Entry(NamedTuple):
    parts: tuple[str, ...]  # its database, schema and name
    is_table: bool


def find_entries(db: Database, parts: Sequence[str]) -> list[Entry]:
    """The tables and views that a name may mean. There is one at most, unless the search path is long."""
    listing = (
        "SELECT database_name, schema_name, table_name AS name, true AS is_table FROM duckdb_tables() "
        "UNION ALL SELECT database_name, schema_name, view_name, false FROM duckdb_views()"
    )
    named = f"SELECT * FROM ({listing}) WHERE lower(name) = lower({db.bind(parts[-1])})"
    for place in _places(db, parts[:-1]):
        if found := db.run(f"{named} AND {place}"):
            return [Entry(row[:3], row[3]) for row in found]
    return []


def new_table_name(db: Database, parts: Sequence[str], *, in_transaction: bool) -> tuple[str, ...]:
    """The full name of a table to create, unless DuckDB would refuse to."""
    listing = "SELECT database_name, schema_name FROM duckdb_schemas() WHERE database_name <> 'temp'"
    current = "database_name = current_database() AND schema_name = current_schema()"
    places = _places(db, parts[:-1]) if len(parts) > 1 else [current]
    found = next((row for place in places for row in db.run(f"{listing} AND {place}")), None)
    if found is None:
        raise InputError(f"There is no schema {'.'.join(parts[:-1])!r} in DuckDB.")
    writable = db.run("SELECT database_name FROM duckdb_databases() WHERE NOT (readonly OR internal)")
    if found[:1] not in writable:
        raise InputError(f"The DuckDB database {found[0]!r} is read-only. Export to a .parquet file.")
    if in_transaction and len(writable) > 1:
        raise InputError(
            "DuckDB aborts a transaction that writes to a second database, and several are attached. "
            "Commit before you export a table, or export to a .parquet file."
        )
    return (*found, parts[-1])


def _places(db: Database, qualifiers: Sequence[str]) -> list[str]:
    """Conditions on a database and a schema, in the order in which to try them."""
    on_path = "in_search_path(database_name, schema_name)"
    if not qualifiers:
        return ["database_name = 'temp'", on_path]
    in_database = f"lower(database_name) = lower({db.bind(qualifiers[0])})"
    in_schema = f"lower(schema_name) = lower({db.bind(qualifiers[-1])})"
    if len(qualifiers) == 2:
        return [f"{in_database} AND {in_schema}"]
    return [
        f"{in_schema} AND database_name = 'temp'",
        f"{in_schema} AND ({on_path} OR database_name = current_database())",
        f"{in_database} AND {on_path}",
        f"{in_database} AND schema_name = 'main'",
    ]
