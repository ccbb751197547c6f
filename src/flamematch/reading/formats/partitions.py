"""List the files of a folder or a glob, with the columns that folders named like state=1 stand for.

Such a column is text if `text_columns` lists it, or if two names, such as 250.1 and 250.10, spell one number.
`state=NULL` is missing, unless another folder stands for the missing values.

Delta, Iceberg, Hudi, Paimon, DuckLake and transactional Hive keep files whose rows were deleted or replaced. So does a
folder that Spark's streaming wrote, or that Databricks wrote to more than once. Only a log says which rows are live,
so their files are refused. A single named file is read as it is.
"""

import glob
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from flamematch.core.read_options import ReadOptions
from flamematch.core.shell import shell_word
from flamematch.errors import InputError
from flamematch.reading.values.column_types import LARGEST_EXACT
from flamematch.reading.values.spellings import is_listed, is_padded, parse_date, parse_number, without_zone

Partition = dict[str, Any]
# What writers, Windows and Office leave beside the data.
_MARKER = re.compile(
    r"_(SUCCESS|(common_|spark_)?metadata|temporary|(started|committed)_.*)|.*(\.crc|_\$folder\$)"
    r"|~\$.*|Thumbs\.db|desktop\.ini"
)
_NULLS = ("__HIVE_DEFAULT_PARTITION__", "")
_LAKE_PATHS = {
    "a DuckLake": re.compile(r"\.ducklake\.files/|/ducklake-[0-9a-f-]{36}[^/]*$"),
    "a transactional Hive": re.compile(r"/((delete_)?delta_\d{7,}_\d{7,}(_\w+)?|base_\d{7,}(_v\d+)?)/"),
}
_LAKE_LOGS = {
    "a Delta": "_delta_log",
    "a Hudi": ".hoodie",
    "an Iceberg": "metadata/*.metadata.json*",
    "a Paimon": "snapshot/snapshot-*",
    "a Spark streaming": "_spark_metadata",
}


def list_files(path: Path, options: ReadOptions) -> dict[Path, Partition]:
    """The Parquet files under a folder, or the files that a pattern matches, in order of name."""
    if path.is_dir():
        root = path
        files = _parquet_under(path)
        if not files:
            raise InputError(
                f"{path} is a folder with no Parquet in it. Name a file in it, or several, as in "
                f"{shell_word(str(path / '*.csv'), always_quoted=True)}."
            )
    else:
        root = Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))
        # Sorted alike on every system, since the order of the rows decides the holdout.
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)), key=Path.as_posix)  # noqa: PTH207
        found = [p for p in matches if not any(map(_MARKER.fullmatch, p.relative_to(root).parts))]
        files = [p for p in found if p.is_file()] or [
            file for folder in found if folder.is_dir() for file in _parquet_under(folder)
        ]
    check_live(files)
    written = [_written_partition(file.relative_to(root)) for file in files]
    names = dict.fromkeys(name for own in written for name in own)
    columns: dict[str, list[Any]] = {}
    for name in names:
        texts = [own.get(name) for own in written]
        if is_listed(name, options.text_columns):
            columns[name] = texts
        elif None in texts and "NULL" in texts:  # as categories, the word stays apart from the missing
            columns[name] = list(pa.array(texts).dictionary_encode())
        else:  # older versions of DuckDB write NULL for a missing value
            columns[name] = _typed([None if text == "NULL" else text for text in texts])
    return {file: {name: values[i] for name, values in columns.items()} for i, file in enumerate(files)}


def _parquet_under(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir(), key=Path.as_posix):  # paths would sort without case on Windows
        if path.name[0] in "._" and "=" not in path.name:
            continue
        if path.is_dir():
            files += _parquet_under(path)
        elif path.is_file() and _is_parquet(path):
            files.append(path)
    return files


def _is_parquet(path: Path) -> bool:
    """A damaged part counts too, so that it is refused and not passed over."""
    with path.open("rb") as file:
        return path.suffix in (".parquet", ".pq") or file.read(4) == b"PAR1"


def _written_partition(path: Path) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in path.parent.parts)
    return {
        unquote(name): None if text in _NULLS else unquote(text)
        for name, sign, text in pairs
        if name and sign
    }


def _typed(texts: Sequence[str | None]) -> list[Any]:
    """Return the values as numbers, dates or booleans if all are so, and otherwise as text.

    Codes with leading zeros stay text. So do names that would become one value, such as 250.1 and 250.10.
    """
    distinct = {text for text in texts if text is not None}
    parsed = {text: parse_number(text, ".", "") for text in distinct if not is_padded(text)}
    has_fractions = any(isinstance(number, float) for number in parsed.values())
    type_, limit = (float, LARGEST_EXACT) if has_fractions else (int, 2**63)
    numbers = {text: type_(n) for text, n in parsed.items() if n is not None and abs(n) < limit}
    moments = {text: parse_date(text, "ymd") for text in distinct if text[:4].isdigit()}
    dates = {text: without_zone(moment) for text, moment in moments.items() if moment}
    truths = {text: text.lower() == "true" for text in distinct if text.lower() in ("true", "false")}
    readings: list[dict[Any, Any]] = [numbers, dates, truths]
    for reading in readings:
        if len(set(reading.values())) == len(distinct):
            return list(map(reading.get, texts))
    return list(texts)


def check_live(files: Sequence[Path]) -> None:
    """Raise an `InputError` if any of the files may hold rows that were deleted, replaced or never committed."""
    real = {parent: parent.resolve() for parent in {file.parent for file in files}}
    for file in files:
        for kind, pattern in _LAKE_PATHS.items():
            if pattern.search((real[file.parent] / file.name).as_posix()):
                raise _not_live(file, kind)
    # A pattern may start anywhere under a table's root.
    for folder in sorted({above for parent in real.values() for above in (parent, *parent.parents)}):
        for kind, log in _LAKE_LOGS.items():
            if _found(folder, log):
                raise _not_live(folder, kind)
    for folder in real:
        # Databricks marks every folder that it writes. One write that was committed leaves no dead file.
        committed = {name.removeprefix("_committed_") for name in _found(folder, "_committed_[0-9]*")}
        started = {name.removeprefix("_started_") for name in _found(folder, "_started_[0-9]*")}
        if len(committed) > 1 or started - committed:
            raise _not_live(folder, "a Databricks")


def _found(folder: Path, pattern: str) -> list[str]:
    with suppress(OSError):
        return [path.name for path in folder.glob(pattern)]
    return []


def _not_live(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path} belongs to {kind} table, whose files may hold deleted rows. "
        "Open it with Spark or DuckDB, and give that table."
    )
