"""The `data` folder of a saved result: all that `load` needs, written chunk by chunk and read back whole.

Covariates are numbered from 0 in the order of `result.covariates`, and units in input order.

record.json
    The coding of the treatment, the outcome and each covariate; the design's columns; row counts; the levels, each
    with the covariates `removed` and `restored` since the one before; the holdout's regression; the `ranking`; notes,
    warnings, decisions, settings and labels. `models` has each outcome model's variances and decisions, `shown` the
    answers of an older folder, and `scoring` the strata of `estimate`. `records.py` spells out every key.
units.parquet
    For each unit: `status` (0 matched, 1 unmatched, 2 holdout, 3 excluded), its own `group` (-1 for none), `treated`
    (-1 if missing) and `outcome`. Groups are numbered level by level.
codes.parquet
    For each unit: `xJ`, the place of its value among covariate J's labels; `vJ`, the number itself where J is binned;
    its seeded `draw`; and any `sampling_weight`, `cluster`, `design_stratum` and `uptake`. After `nearest` there is
    its `propensity`, and after `estimate` also `prognosis`, `model_effect`, `stratum` and `sample_row`.
model-0.parquet, ...
    For each entry of `models`: each unit's cross-fitted `predicted_0` and `predicted_1`, and any `response_weight`.
tilts.parquet
    After `estimate` on a small table: by `sample_row`, each unit's balancing weight.
neighbours.parquet
    After `nearest`, for each member of each group, by group and then by position: its `distance` from the unit that
    the set is formed around and, beside that unit, the position of its next nearest partner (`runner_up`, or -1).
members.parquet
    With replacement or `estimate`: every pair of a `group` and a unit's `position`.
rows-000000.parquet, ...
    The user's rows, in order: the columns that are kept, then the levels of the index unless it is a plain range.
    `frames.py` says how they are stored, and `values.py` how JSON holds a value that it has no type for.
"""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from flamematch.core.chunks import joined
from flamematch.core.terms import GROUP, UNIT
from flamematch.errors import InputError
from flamematch.inference.sample import MatchedSample
from flamematch.saving.destination import PathLike, as_path
from flamematch.saving.frames import parquet_writer, read_frame, write_frame
from flamematch.saving.manifest import checksum, read_manifest
from flamematch.saving.migrations import Contents, migrate, migrated_summary
from flamematch.saving.pickling import UNIT_DTYPES, Dtypes, Packed, coded_dtypes, model_dtypes, typed_chunks
from flamematch.saving.records import CORRECTION, read_record, write_record
from flamematch.saving.values import decode, dumps, encode

_MEMBERS: Dtypes = {"group": np.int64, "position": np.int64}
_NEIGHBOURS: Dtypes = {"distance": np.float64, "runner_up": np.int64}
_ROW_FILES = "data/rows-"


def write_state(sample: MatchedSample, folder: Path, columns: Collection[Hashable] | None) -> None:
    """Of the user's columns, with their labels and outcome models, only `columns` are kept. None keeps all."""
    record, matches = sample.record, sample.matches
    models = {name: model for name, model in sample.models.items() if columns is None or name in columns}
    if columns is not None:
        names = set(map(str, columns))
        labels = {name: label for name, label in record.labels.items() if name in names}
        record = replace(record, labels=labels)
    data = folder / "data"
    data.mkdir()
    stored = write_record(record)
    stored["models"] = []
    by_unit = {"units": (matches.units, UNIT_DTYPES), "codes": (matches.units, coded_dtypes(record))}
    for k, (name, model) in enumerate(models.items()):
        stored["models"].append({"outcome": encode(name)} | CORRECTION.write(model.correction))
        by_unit[f"model-{k}"] = matches.units.join(model.by_unit), model_dtypes(model)
    (data / "record.json").write_text(dumps(stored), encoding="utf-8")
    for stem, (units, dtypes) in by_unit.items():
        _write_numbers(typed_chunks(units, dtypes), dtypes, data / f"{stem}.parquet")
    if record.scoring is not None and record.scoring.balancing_weights is not None:
        tilts = pd.DataFrame({"tilt": record.scoring.balancing_weights})
        _write_numbers([tilts], {"tilt": np.float64}, data / "tilts.parquet")
    if record.neighbours is not None:
        found = {"distance": record.neighbours.distances, "runner_up": record.neighbours.runners_up}
        _write_numbers([pd.DataFrame(found)], _NEIGHBOURS, data / "neighbours.parquet")
    if record.replace:
        members = matches.members.chunks({"group": GROUP, "position": UNIT})
        _write_numbers(members, _MEMBERS, data / "members.parquet")
    for number, rows in enumerate(matches.user_rows()):
        kept = rows if columns is None else rows.loc[:, [name in columns for name in rows.columns]]
        write_frame(kept, folder / f"{_ROW_FILES}{number:06}.parquet")


def read_state(given: PathLike) -> MatchedSample:
    folder = as_path(given)
    if not folder.is_dir():
        raise InputError(f"There is no folder {given}. Give the folder that `save` or --out wrote.")
    version, files = read_manifest(folder)
    try:
        return _read_checked(folder, version, files).unpacked()
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, pa.ArrowException) as error:
        raise InputError(f"{folder} is damaged, or cannot be read: {error!r}.") from error


def saved_question(folder: PathLike) -> dict[str, Any]:
    """Return the arguments of the summary that was saved, or none if that file has been edited."""
    path = as_path(folder)
    _, files = read_manifest(path)
    summary = _saved_summary(path, files)
    if summary is None:
        return {}
    divisions = ((row["column"], row["crossed_with"]) for row in summary["subgroups"])
    kept = ("estimand", "measure", "confidence", "population", "labels")
    return {name: summary[name] for name in kept} | {
        "adjust": summary["adjusted"],
        "outcome": summary["outcome"] if summary["other_outcome"] else None,
        "by": [first if second is None else [first, second] for first, second in dict.fromkeys(divisions)],
        "heterogeneity": summary["heterogeneity"] is not None,
    }


def _saved_summary(folder: Path, files: Mapping[str, str]) -> dict[str, Any] | None:
    path = folder / "summary.json"
    if not path.is_file() or checksum(path) != files.get(path.name):
        return None
    return migrated_summary(json.loads(path.read_bytes()))


def _read_checked(folder: Path, version: int, files: Mapping[str, str]) -> Packed:
    def checked(name: str) -> Path:
        path = folder / name
        if not path.is_file() or checksum(path) != files.get(name):
            fault = "has changed since it was saved" if path.is_file() else "is missing"
            raise InputError(f"{folder} is damaged: {name} {fault}. Restore it, or run the match again.")
        return path

    stored = json.loads(checked("data/record.json").read_bytes())
    data_files = [name for name in files if name.startswith("data/") and name.endswith(".parquet")]
    row_files = sorted(name for name in data_files if name.startswith(_ROW_FILES))
    tables = {Path(name).stem: _read_numbers(checked(name)) for name in data_files if name not in row_files}
    migrate(Contents(stored, tables, _saved_summary(folder, files)), version)

    record = read_record(stored, tables)
    columns = tables["units"] | {name: tables["codes"][name] for name in coded_dtypes(record)}
    rows = joined(read_frame(checked(name)) for name in row_files)
    if not len(rows) == len(columns["status"]) == len(columns["x0"]) == sum(record.counts):
        raise InputError(f"{folder} is damaged: its files differ in their number of rows.")
    members = np.array([tables["members"][name] for name in _MEMBERS]) if record.replace else None
    models = {
        decode(model["outcome"]): (CORRECTION.read(model), tables[f"model-{k}"])
        for k, model in enumerate(stored["models"])
    }
    return Packed(record, columns, members, models, rows)


def _write_numbers(chunks: Iterable[pd.DataFrame], dtypes: Dtypes, path: Path) -> None:
    fields = [pa.field(name, pa.from_numpy_dtype(dtype), nullable=False) for name, dtype in dtypes.items()]
    schema = pa.schema(fields)
    with path.open("wb") as file, parquet_writer(file, schema) as writer:
        for chunk in chunks:
            writer.write_table(pa.table([chunk[name].to_numpy() for name in schema.names], schema=schema))


def _read_numbers(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read()
    return {name: table[name].to_numpy() for name in table.column_names}
