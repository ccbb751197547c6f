"""The three things that a result writes: its folder, its report, and one of its tables."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from flamematch.analysis import tables
from flamematch.analysis.question import Question
from flamematch.analysis.sample import MatchedSample
from flamematch.analysis.weights import matched_chunks
from flamematch.errors import InputError
from flamematch.options import check_choice
from flamematch.presenting.report import SIGNATURE
from flamematch.presenting.summary import as_json
from flamematch.saving.destination import PathLike, new_file
from flamematch.saving.flat_files import with_index, write_csv, write_parquet
from flamematch.saving.manifest import write_manifest
from flamematch.saving.state import write_state


def save(
    sample: MatchedSample, summary: Mapping[str, Any], report: str, folder: Path, matched_data: bool
) -> None:
    """Fill an empty folder."""
    write_csv(with_index(_under_ids(sample)), folder / "units.csv")
    write_csv(tables.group_chunks(sample), folder / "groups.csv")
    write_csv([tables.levels_table(sample.record)], folder / "levels.csv")
    if matched_data:
        write_csv(
            with_index(matched_chunks(sample, Question(summary["estimand"]).weighting)),
            folder / "matched.csv",
        )
    (folder / "summary.json").write_text(as_json(summary) + "\n", encoding="utf-8")
    (folder / "report.html").write_text(report, encoding="utf-8")
    write_state(sample.record, sample.matches, folder)
    write_manifest(folder)


def write_report(report: str, path: PathLike) -> None:
    with new_file(path, _is_report) as partial:
        partial.write_text(report, encoding="utf-8")


def export(sample: MatchedSample, table: Literal["units", "groups"], destination: PathLike) -> None:
    check_choice("table", table, ("units", "groups"))
    rows, columns = tables.labelled_terms(sample, table)
    if isinstance(destination, str) and not destination.endswith(".parquet"):
        if not sample.matches.export(rows, columns, destination):
            raise InputError(f"This engine cannot write the table {destination!r}. Name a .parquet file.")
        return
    if not str(destination).endswith(".parquet"):
        raise InputError(f"The file to export to must end in .parquet, which {destination} does not.")
    with new_file(destination, lambda existing: False) as partial:
        if not sample.matches.export(rows, columns, str(partial)):
            units, groups = with_index(tables.unit_chunks(sample)), tables.group_chunks(sample)
            write_parquet(units if table == "units" else groups, partial)


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(1024)


def _under_ids(sample: MatchedSample) -> Iterator[pd.DataFrame]:
    """The units under the id column, if there is one: a row number says little outside Python."""
    name, ids, start = sample.record.plan.id_column, None, 0
    for units in tables.unit_chunks(sample):
        if ids is None and name not in (None, units.index.name):
            ids = pd.Index(tables.joined(rows[[name]] for rows in sample.matches.user_rows())[name])
        yield units if ids is None else units.set_axis(ids[start : start + len(units)])
        start += len(units)
