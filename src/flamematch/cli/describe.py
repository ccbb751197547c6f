"""`flamematch describe`."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from flamematch.cli import flags
from flamematch.cli.terminal import announcing_compilation, answer
from flamematch.core.read_options import ReadOptions
from flamematch.core.words import printable

if TYPE_CHECKING:
    from flamematch.encoding.describing import Description

_MAX_SHOWN = 12  # categories of one column
_LONGEST_VALUE = 40
_JSON = click.Option(
    ["--json", "as_json"], is_flag=True, help="Print the same, with every category, as JSON."
)


@click.command(
    cls=flags.SectionedCommand,
    sections={"Output": [_JSON], "Reading files (guessed unless given)": flags.READING},
)
@click.argument("file")
def describe(file: str, as_json: bool, **typed: Any) -> None:
    """Show each column of a file as it would be read.

    For each column it gives the type, the categories or the range, the missing values, and values that look
    like codes for "no answer". FILE is anything that `match` reads from disk, or - for standard input.
    """
    from flamematch.core.remarks import Doubt, with_quote
    from flamematch.core.summary import plain
    from flamematch.core.workers import Workers
    from flamematch.encoding.describing import describe_columns
    from flamematch.engines.bit.frame import FrameSource
    from flamematch.reading.readers import read_table
    from flamematch.reading.values.used import UsedColumns, for_columns

    read = for_columns(ReadOptions(**flags.given(typed, flags.READING)), UsedColumns(may_repeat=True))
    source = FrameSource(read_table(file, read), Workers(1))
    with announcing_compilation():
        columns = describe_columns(source, read)
    warnings = [note for note in source.notes if isinstance(note, Doubt)]
    notes = [with_quote(note) for note in source.notes if not isinstance(note, Doubt)]
    if as_json:
        described = {"rows": source.n_rows, "columns": plain([_as_row(column) for column in columns])}
        answer(json.dumps(described | {"warnings": warnings, "notes": notes}, indent=2))
        return
    lines = [f"{source.n_rows:,} rows and {len(columns):,} columns", "", *_table(columns)]
    for title, sentences in (("Warnings", warnings), ("Notes", notes)):
        if sentences:
            lines += ["", title, *(f"- {sentence}" for sentence in sentences)]
    answer("\n".join(map(printable, lines)))


def _table(columns: list["Description"]) -> list[str]:
    width = min(max(len(str(name)) for name in ["column", *(c.name for c in columns)]), _LONGEST_VALUE)
    lines = [f"{'column':<{width}}  {'type':<8}  {'missing':>9}  values"]
    for column in columns:
        lines.append(
            f"{column.name!s:<{width}}  {column.type:<8}  {column.missing:>9,}  {_values(column)}".rstrip()
        )
        remarks = list(column.notes)
        if column.suspicious:
            remarks.insert(0, f"Suspicious: {', '.join(map(_shown, column.suspicious))}")
        lines += [f"{'':<{width}}  {remark}" for remark in remarks]
    return lines


def _values(column: "Description") -> str:
    if column.range and not 0 < len(column.categories) <= _MAX_SHOWN:
        low, high = map(_shown, column.range)
        binned = "; binned" if column.binned else ""
        return f"{low} to {high}, {column.distinct:,} different{binned}"
    if not column.categories:
        return f"{column.distinct:,} different" if column.distinct else ""
    listed = []
    for value, rows in list(column.categories.items())[:_MAX_SHOWN]:
        stored_as = f"{column.codes[value]} = " if value in column.codes else ""
        listed.append(f"{stored_as}{_shown(value)} ({rows:,})")
    more = len(column.categories) - len(listed)
    if more:
        return f"{', '.join(listed)} and {more:,} more"
    return ", ".join(listed)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e15 else f"{value:.7g}"
    text = str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def _as_row(column: "Description") -> dict[str, Any]:
    row = asdict(column)
    codes = row.pop("codes")
    return row | {
        "range": column.range and list(column.range),
        "categories": [
            {"value": value, "rows": rows, "code": codes.get(value)}
            for value, rows in column.categories.items()
        ],
    }
