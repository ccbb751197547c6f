"""Writes a report's blocks as a Word file, with real tables and headings that an author can edit and copy."""

import io
import zipfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Length, Pt, RGBColor

from flamematch.core.words import printable
from flamematch.report import blocks
from flamematch.report.escaping import code_pieces
from flamematch.report.journal_tables import INDENT
from flamematch.report.plots import rendered

# Word puts its user's name here on saving, so a file that still has ours was never edited.
_AUTHOR = "flamematch"
_TEXT_INCHES = 6.5  # between the margins of a US Letter page; it fits A4 as well
_MAX_PICTURE_INCHES = 8.2  # in height
_MAX_UNBROKEN_ROWS = 20  # a table this short is kept on one page
_BOX_COLOURS = {"answer": "EEF6FB", "warnings": "FDF3EC", "limits": "F5F5F5", "quotation": "F5F5F5"}


def write_word(document: blocks.Document, path: Path) -> None:
    word = docx.Document()
    _set_up(word, document)
    word.add_heading(printable(document.title), 1)
    _add_blocks(word, document.blocks, None)
    file = io.BytesIO()  # on a full disk, a zip file that is left open complains again when it is collected
    word.save(file)
    path.write_bytes(file.getvalue())


def is_unedited_report(path: Path) -> bool:
    """Return whether a file is a Word report of ours that nobody has saved since."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"lastModifiedBy>{_AUTHOR}<".encode() in archive.read("docProps/core.xml")
    except (zipfile.BadZipFile, KeyError):
        return False


def _set_up(word: Any, document: blocks.Document) -> None:
    properties = word.core_properties
    properties.title = printable(document.title, 250)
    properties.author = _AUTHOR
    properties.last_modified_by = _AUTHOR
    properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)
    (section,) = word.sections
    section.left_margin = section.right_margin = Inches(1)
    section.footer.paragraphs[0].text = document.footer
    word.styles["Footer"].font.size = Pt(8)
    normal = word.styles["Normal"]
    normal.font.name = "Arial"
    normal.font.size = Pt(10)
    normal.paragraph_format.space_after = Pt(6)
    normal.paragraph_format.line_spacing = 1.05
    for level in (1, 2, 3):
        word.styles[f"Heading {level}"].font.color.rgb = RGBColor(0, 0, 0)
        word.styles[f"Heading {level}"].paragraph_format.space_after = Pt(4)


def _add_blocks(word: Any, parts: Sequence[blocks.Block], shade: str | None) -> None:
    for block in parts:
        if isinstance(block, blocks.Table | blocks.Picture):
            _keep_last_paragraph_with_next(word)
        match block:
            case blocks.Heading():
                _shade(word.add_heading(printable(block.text), block.level), shade)
            case blocks.Paragraph():
                _add_runs(_shade(word.add_paragraph(), shade), *block.parts)
            case blocks.Bullets():
                for sentence in block.sentences:
                    paragraph = _shade(word.add_paragraph(style="List Bullet"), shade)
                    for k, piece in enumerate(code_pieces(printable(sentence))):
                        run = paragraph.add_run(piece)
                        if k % 2:
                            run.font.name = "Consolas"
            case blocks.Flow():
                for count, rest, departures in block.stages:
                    _add_runs(word.add_paragraph(style="List Bullet"), blocks.Strong(count), rest)
                    for sentence in departures:
                        word.add_paragraph(printable(sentence), style="List Bullet 2")
            case blocks.Table():
                _add_table(word, block)
            case blocks.Facts():
                for name, text in block.rows:
                    paragraph = word.add_paragraph()
                    paragraph.paragraph_format.space_after = Pt(2)
                    _add_runs(paragraph, blocks.Strong(f"{name}: "), text)
            case blocks.Picture():
                _add_picture(word, block)
            case blocks.Box():
                _add_blocks(word, block.blocks, _BOX_COLOURS[block.kind])
            case blocks.Folded():
                word.add_heading(printable(block.title), 3)
                _add_blocks(word, block.blocks, shade)


def _keep_last_paragraph_with_next(word: Any) -> None:
    """The words that introduce a table or a figure should not end the page before it."""
    last = word.paragraphs[-1]
    if last.text and last._p.pPr is None:  # plain text, not a heading, a bullet or a box
        last.paragraph_format.keep_with_next = True


def _add_runs(paragraph: Any, *parts: str) -> None:
    for part in parts:
        paragraph.add_run(printable(part)).bold = isinstance(part, blocks.Strong) or None


def _add_picture(word: Any, picture: blocks.Picture) -> None:
    image = io.BytesIO(rendered(picture.figure, format="png", dpi=200))
    width, height = picture.figure.get_size_inches()
    shown = word.add_picture(
        image, width=Inches(min(_TEXT_INCHES - 0.5, _MAX_PICTURE_INCHES * width / height))
    )
    shown._inline.docPr.set("descr", picture.description)  # what a screen reader says
    word.paragraphs[-1].alignment = WD_ALIGN_PARAGRAPH.CENTER


def _add_table(word: Any, table: blocks.Table) -> None:
    """Add a table with a journal's three rules: above the headings, under them, and under the last row."""
    n_columns = len(table.headings)
    size = Pt(9 if n_columns <= 5 else 8)
    widths = _column_widths(table)
    grid = word.add_table(0, n_columns)
    grid.autofit = False
    margins = OxmlElement("w:tblCellMar")
    for side in ("left", "right"):
        margins.append(OxmlElement(f"w:{side}", {qn("w:w"): "50", qn("w:type"): "dxa"}))
    grid._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width

    def add_row(texts: Sequence[str], is_heading: bool, keeps_with_next: bool) -> Any:
        row = grid.add_row()
        row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        if is_heading:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on each page
        cells = row.cells
        for k, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            (paragraph,) = cell.paragraphs
            layout = paragraph.paragraph_format
            layout.space_before = layout.space_after = Pt(1)
            layout.keep_with_next = keeps_with_next
            if k > 0:
                layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            elif text.startswith(INDENT):
                layout.left_indent = Inches(0.15)
            run = paragraph.add_run(printable(text).strip())
            run.font.size = size
            run.bold = is_heading or None
        return cells

    if table.spanners:
        _rule(_merge_spanners(add_row([""] * n_columns, True, True), table.spanners), "top")
    headings = add_row(table.headings, True, True)
    if not table.spanners:
        _rule(headings, "top")
    _rule(headings, "bottom")
    for k, texts in enumerate(table.rows, start=1):
        is_last = k == len(table.rows)
        cells = add_row(texts, False, len(table.rows) <= _MAX_UNBROKEN_ROWS and not is_last)
        if is_last:
            _rule(cells, "bottom")
    word.add_paragraph().paragraph_format.space_after = Pt(0)


def _merge_spanners(cells: Sequence[Any], spanners: Sequence[str]) -> list[Any]:
    span = (len(cells) - 1) // len(spanners)
    merged = [cells[0]]
    for k, text in enumerate(spanners):
        cell = cells[1 + k * span].merge(cells[(k + 1) * span])
        for surplus in cell.paragraphs[1:]:  # merging keeps every cell's paragraph
            cell._tc.remove(surplus._p)
        cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
        cell.paragraphs[0].runs[0].text = text
        merged.append(cell)
    return merged


def _column_widths(table: blocks.Table) -> list[Length]:
    """Share the page by the length of each column's longest cell. Names and headings may wrap."""
    lengths = []
    for k, heading in enumerate(table.headings):
        longest_word = max(map(len, heading.split()), default=0)
        longest_cell = max((len(row[k]) for row in table.rows), default=0)
        if k == 0:
            longest_cell = min(longest_cell, 24)
        lengths.append(max(longest_word + 1, longest_cell) + 3)
    return [Inches(_TEXT_INCHES * length / sum(lengths)) for length in lengths]


def _rule(cells: Sequence[Any], side: str) -> None:
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            borders = OxmlElement("w:tcBorders")
            properties.append(borders)
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))


def _shade(paragraph: Any, colour: str | None) -> Any:
    if colour is not None:
        shading = OxmlElement("w:shd", {qn("w:val"): "clear", qn("w:color"): "auto", qn("w:fill"): colour})
        paragraph._p.get_or_add_pPr().append(shading)
    return paragraph
