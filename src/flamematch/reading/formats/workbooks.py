"""Read a sheet of an Excel or OpenDocument workbook as rows of text, to be typed like a CSV file's."""

import inspect
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from flamematch.core.read_options import how
from flamematch.core.remarks import Quoting
from flamematch.errors import InputError, show, suggest
from flamematch.reading.context import Part, Reading
from flamematch.reading.formats.layout import Layout, Row, rows_to_sample
from flamematch.reading.formats.sheet_extent import check_extent
from flamematch.reading.formats.sources import File, explaining
from flamematch.reading.values.column_types import LARGEST_EXACT, decimal_marks
from flamematch.reading.values.spellings import tidy_name

_ABOUT_THE_DATA = re.compile(r"(?i)code ?book|dictionary|read ?me|legend|metadata")
_SUMMARY_ROWS = 10  # a sheet with no more may name the columns and still be only a summary of them


def open_workbook(file: File, reading: Reading) -> Part:
    """The chosen sheet, held in memory as text, since people mix numbers and text in one column."""
    with explaining(file.name, CalamineError, SyntaxError), file.open() as stream:
        content = stream.read()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        has_merges = b"opendocument" not in content[:200]  # that the library can tell
        # From version 0.12 on, they must be asked for.
        must_ask = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
        settings: dict[str, Any] = {"load_merged_cells": has_merges} if must_ask else {}

        def open_sheet(title: str) -> Any:
            check_extent(file.name, content, title)
            return book.get_sheet_by_name(title, **settings)

        sheet = _choose_sheet(file, book.sheets_metadata, open_sheet, reading)
        cells = _cells(sheet, sheet.merged_cell_ranges if has_merges else None)

    mark = max(decimal_marks(reading.options))
    file = replace(file, name=f"{file.name} (sheet {sheet.name!r})")
    rows = [Row(line, [_as_text(cell, mark) for cell in row]) for line, row in enumerate(cells, 1)]
    layout = Layout(file, rows[: rows_to_sample(reading.options)], reading, None)
    return Part(layout.names, layout.types, partial(layout.tables, rows[layout.data_line - 1 :]))


def _choose_sheet(file: File, listed: list[Any], open_sheet: Callable[[str], Any], reading: Reading) -> Any:
    """The sheet asked for, or else the visible table that has the most of the named columns."""
    options = reading.options
    name = file.name
    sheets = [sheet for sheet in listed if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if options.sheet is not None and not name.endswith(f"({options.sheet})"):
        choices = {str(place): title for place, title in enumerate(titles, 1)}
        choices |= {tidy_name(title): title for title in titles}
        if (title := choices.get(tidy_name(options.sheet))) is None:
            raise InputError(f"{name} has no sheet {options.sheet!r}. {suggest(options.sheet, titles)}")
        return open_sheet(title)

    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    used = reading.used
    tables = [sheet for sheet in map(open_sheet, visible) if sheet.height > 1 and sheet.width > 1]
    if not tables:
        raise InputError(
            f"Cannot read {name}: no visible sheet holds a table. Its sheets are {show(titles)}."
        )
    # A codebook lists the names down a column, so no row of it has many.
    headers = {s.name: max(s.to_python(nrows=rows_to_sample(options)), key=used.count_in) for s in tables}
    most = max(map(used.count_in, headers.values()))
    best, *rivals = sorted(
        (sheet for sheet in tables if used.count_in(headers[sheet.name]) == most),
        key=lambda sheet: (_ABOUT_THE_DATA.search(sheet.name) is not None, sheet.height <= _SUMMARY_ROWS),
    )
    alike = [s.name for s in rivals if s.height > _SUMMARY_ROWS or headers[s.name] == headers[best.name]]
    if most and alike:
        raise InputError(
            f"The sheets {show([best.name, *alike])} of {name} have the same columns. Put their rows on one "
            f"sheet, or choose one, as in {how('sheet', best.name)}."
        )
    if others := [title for title in visible if title != best.name]:
        text = (
            f"Read sheet {titles.index(best.name) + 1} of {file.label}; "
            f"choose another as in {how('sheet', titles.index(others[0]) + 1)}."
        )
        reading.notes.append(Quoting(text, f"{best.name!r}, not {show(others)}"))
    return best


def _cells(sheet: Any, merges: Sequence[Any] | None) -> list[list[object]]:
    """Return the rows. Cells that are merged down a column all get the value that only the first one stores."""
    cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in merges or ():
        is_header = top == sheet.start[0]  # of two lines, which the layout tells apart
        if left == right and not is_header:
            for row in cells[top + 1 : bottom + 1]:
                row[left : left + 1] = cells[top][left : left + 1]
    return cells


def _as_text(cell: object, mark: str) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer() and abs(cell) < LARGEST_EXACT:
        return str(int(cell))
    text = repr(cell)
    if text[-4:-3] == ".":
        text += "0"  # so that 1.234 cannot be taken for a thousand
    return text.replace(".", mark)
