"""The `data` folder of a saved result: all that `load` needs, written chunk by chunk and read back whole."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from flamematch import tables
from flamematch.encoding.plan import code_dtype
from flamematch.engines.bit.matches import MemoryMatches
from flamematch.engines.protocol import Matches, Status
from flamematch.errors import InputError
from flamematch.record import Record
from flamematch.saving.destination import PathLike, as_path
from flamematch.saving.frames import read_frame, write_frame
from flamematch.saving.manifest import checksum, read_manifest
from flamematch.saving.records import read_record, write_record
from flamematch.saving.values import dumps

# A status is stored as its place in this list.
_STATUSES = np.array([Status.MATCHED, Status.UNMATCHED, Status.HOLDOUT, Status.EXCLUDED], np.int8)
_UNITS = pa.schema({"status": pa.int8(), "group": pa.int64(), "treated": pa.int8(), "outcome": pa.float64()})
_MEMBERS = pa.schema({"group": pa.int64(), "position": pa.int64()})
_RIDGE = pa.schema({"control": pa.float32(), "treated": pa.float32()})
_ROW_FILES = "data/rows-"


def write_state(record: Record, matches: Matches, folder: Path) -> None:
    data = folder / "data"
    data.mkdir()
    (data / "record.json").write_text(dumps(write_record(record)), encoding="utf-8")
    places = np.argsort(_STATUSES)
    units = (chunk.assign(status=places[chunk["status"]]) for chunk in matches.chunks("units"))
    _write_numbers(units, _UNITS, data / "units.parquet")
    _write_numbers(matches.chunks("codes"), _codes_schema(record), data / "codes.parquet")
    if record.fit is not None:
        roots = dict(zip(_RIDGE.names, (root.ravel() for root in record.fit.uncertainty.roots), strict=True))
        _write_numbers([pd.DataFrame(roots)], _RIDGE, data / "ridge.parquet")
    if record.replace:
        _write_numbers(matches.chunks("members"), _MEMBERS, data / "members.parquet")
    for number, rows in enumerate(matches.chunks("rows")):
        write_frame(rows, folder / f"{_ROW_FILES}{number:06}.parquet")


def read_state(given: PathLike) -> tuple[Record, Matches]:
    folder = as_path(given)
    if not folder.is_dir():
        raise InputError(f"There is no folder {given}. Give the folder that `save` or --out wrote.")
    files = read_manifest(folder)
    try:
        return _read_checked(folder, files)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, pa.ArrowException) as error:
        raise InputError(f"{folder} is damaged, or cannot be read: {error!r}.") from error


def _read_checked(folder: Path, files: Mapping[str, str]) -> tuple[Record, Matches]:
    def checked(name: str) -> Path:
        path = folder / name
        if not path.is_file() or checksum(path) != files.get(name):
            fault = "has changed since it was saved" if path.is_file() else "is missing"
            raise InputError(f"{folder} is damaged: {name} {fault}. Restore it, or run the match again.")
        return path

    stored = json.loads(checked("data/record.json").read_bytes())
    record = read_record(
        stored, _read_numbers(checked("data/ridge.parquet")) if stored["holdout_fit"] else {}
    )
    covariates = record.plan.covariates
    units, codes = (_read_numbers(checked(f"data/{name}.parquet")) for name in ("units", "codes"))
    members = _read_numbers(checked("data/members.parquet")) if record.replace else None
    n_row_files = max(sum(name.startswith(_ROW_FILES) for name in files), 1)
    rows = tables.joined(read_frame(checked(f"{_ROW_FILES}{k:06}.parquet")) for k in range(n_row_files))
    if not len(rows) == len(units["status"]) == len(codes["x0"]) == sum(record.counts):
        raise InputError(f"{folder} is damaged: its files differ in their number of rows.")
    return record, MemoryMatches(
        covariates=covariates,
        rows=rows,
        status=_STATUSES[units["status"]],
        treated=units["treated"],
        outcome=units["outcome"],
        own_groups=units["group"],
        group_levels=np.repeat(np.arange(len(record.levels)), [level.groups for level in record.levels]),
        members=None if members is None else np.array([members["group"], members["position"]]),
        codes=lambda j: codes[f"x{j}"],
        measures={j: codes[f"v{j}"] for j, covariate in enumerate(covariates) if covariate.is_measured},
    )


def _codes_schema(record: Record) -> pa.Schema:
    covariates = list(enumerate(record.plan.covariates))
    codes = {f"x{j}": pa.from_numpy_dtype(code_dtype(covariate.size)) for j, covariate in covariates}
    return pa.schema(codes | {f"v{j}": pa.float64() for j, covariate in covariates if covariate.is_measured})


def _write_numbers(chunks: Iterable[pd.DataFrame], schema: pa.Schema, path: Path) -> None:
    with path.open("wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for chunk in chunks:
            writer.write_table(pa.table([chunk[name].to_numpy() for name in schema.names], schema=schema))


def _read_numbers(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read()
    return {name: table[name].to_numpy() for name in table.column_names}
