"""Tell the data in a text file or a sheet from the titles, the header and the totals around it.

A header is words above columns of numbers, or a run of four or more numbers such as years. If the table holds no
numbers, a missing header is noticed only when the first row's values recur. Names are trimmed, a nameless third
column is `column3`, and a repeated name that is not in use gets `.1`. If the header is one name short, as R's
`write.table` leaves it, the first column holds row names.
"""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise, takewhile
from typing import Literal, NamedTuple

import pyarrow as pa

from flamematch.core.names import free_name
from flamematch.core.read_options import ReadOptions, how
from flamematch.core.remarks import Quoting
from flamematch.core.words import counted
from flamematch.errors import InputError
from flamematch.reading.context import Reading
from flamematch.reading.formats.sources import File
from flamematch.reading.values.spellings import MISSING_NUMBER, clean, parse_any
from flamematch.reading.values.used import UsedColumns

RowNames = Literal["likely", "quoted", "doubtful"]  # what a header one name short says of the first column

_SAMPLE_ROWS = 100
_TYPICAL_ROWS = 8
_UNNAMED = re.compile(r"column\d+_*")
_SURVEY_MARK = re.compile(r"\{\W*ImportId\W|(Open-Ended )?Response$")  # Qualtrics's, and SurveyMonkey's
_QUESTION_ID = re.compile(r"(?i)[a-z_]+\d[\w.]*")
_NAMES_A_ROW = re.compile(
    r"(?i)(id|\b(no|nr)|num|number|name|row|key|index|case|subject|patient|person|obs)\W*$"
)
_FEW_ANSWERS = 0.3  # distinct values for each row, in a column of set answers
FOOTER_ROWS = 20  # how far from the end totals and footnotes are looked for
_CELLS_PER_TABLE = 1 << 20
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal|合计|合計|итого):?")
_FOOTNOTE = re.compile(r"[#*`(©]|-{3}|[^\W\d]+( \w+)?:( |$)|\S+( \S+){3}")


class Row(NamedTuple):
    line: int
    cells: Sequence[str]

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def filled(self) -> list[str]:
        return [text for text in map(str.strip, self.cells) if text]

    def __str__(self) -> str:
        text = ", ".join(self.filled)
        return repr(text if len(text) <= 50 else text[:47] + "...")


def rows_to_sample(options: ReadOptions) -> int:
    return _SAMPLE_ROWS + (options.data_line or options.header_line or 0)


def is_unnamed(name: str) -> bool:
    """Whether the name is one of those given to columns that have none."""
    return _UNNAMED.fullmatch(name) is not None


def usual_width(rows: Sequence[Row]) -> int:
    """The most common number of fields, leaving aside lone titles and footnotes."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return widths.most_common(1)[0][0] if widths else 1


class _Body:
    """What the data rows look like, judged from the later half of the sample."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        tabular = [row for row in rows if len(row.cells) > 1] or rows
        later = tabular[len(tabular) // 2 :]
        self.width = usual_width(later)
        typical = [row.cells for row in later if len(row.cells) == self.width][:_TYPICAL_ROWS]
        columns = [[text for text in map(str.strip, column) if text] for column in zip(*typical, strict=True)]
        self.used = [index for index, column in enumerate(columns) if column]
        self.numeric = [index for index in self.used if sum(map(_numberness, columns[index])) > 0]

    def numbers_and_words(self, row: Row) -> tuple[int, int]:
        """How many of the row's cells in numeric columns are numbers, and how many are words."""
        found = [_numberness(row.cells[index]) for index in self.numeric if index < len(row.cells)]
        return found.count(1), found.count(-1)

    def is_title(self, row: Row) -> bool:
        odd = len(row.cells) != self.width and (len(row.cells) == 1 or row.cells[0].startswith("#"))
        return odd or 2 * len(row.filled) < len(self.used)

    def is_units(self, row: Row, header: Row, data: Sequence[Row]) -> bool:
        """Whether a row under the header holds units, questions, ids or a rule instead of values."""
        if all(not text.strip("-=:") for text in row.filled):
            return True
        names = dict(enumerate(header.cells))
        named = [place for place, cell in enumerate(row.cells) if cell.strip() and cell == names.get(place)]
        rest = Row(row.line, ["" if place in named else cell for place, cell in enumerate(row.cells)])
        numbers, words = self.numbers_and_words(rest)
        if numbers or not rest.filled:
            return False
        words += sum(place in self.numeric for place in named)
        seen = {
            place: [other.cells[place] for other in data if len(other.cells) > place]
            for place, cell in enumerate(row.cells)
            if cell.strip()
        }
        novel = [place for place, values in seen.items() if row.cells[place] not in values]
        if any(_SURVEY_MARK.match(row.cells[place]) for place in novel):
            return True
        # Where the answers are words, a question shows by being none of the few that its column holds.
        few = {place for place, values in seen.items() if 0 < len(set(values)) <= _FEW_ANSWERS * len(values)}
        recurring = seen.keys() - novel
        if recurring & few or len(recurring) > len(seen) / 5:
            return False
        closed = len(few.difference(self.numeric))
        is_worded = any(" " in text or "?" in text for text in row.filled)
        asks = bool(named) or is_worded or all(map(_QUESTION_ID.fullmatch, row.filled))
        return words >= 2 or words == len(row.filled) < len(self.used) or (asks and words + closed >= 3)

    def recurring(self, row: Row) -> int:
        """How many of a row's cells appear again in their own columns, as values do and names do not."""
        others = [
            other.cells
            for other in self.rows
            if len(other.cells) == len(row.cells) and other.cells != row.cells
        ]
        filled = [(index, cell) for index, cell in enumerate(row.cells) if cell.strip()]
        return sum(any(cells[index] == cell for cells in others) for index, cell in filled)


def _numberness(cell: str) -> int:
    """1 for a number or a date, -1 for a word, 0 for a missing value."""
    if cell.isdigit():
        return 1
    text = clean(cell)
    if text in MISSING_NUMBER:
        return 0
    return -1 if parse_any(text) is None else 1


class Layout:
    """Where the header and the data are. With `row_names`, the header may omit the first column."""

    def __init__(
        self, file: File, sample: Sequence[Row], reading: Reading, row_names: RowNames | None
    ) -> None:
        options = reading.options
        name = file.name
        self._name = name
        self._label = file.label
        self._notes = reading.notes
        self._footer_rows = options.footer_rows

        rows = [row for row in sample if not row.is_blank and row.line >= (options.header_line or 1)]
        if not rows:
            where = f" from line {options.header_line} on" if options.header_line else ""
            raise InputError(f"Cannot read {name}: it is empty{where}.")
        body = _Body(rows)
        header = None
        if options.header_line:
            header = rows[0]
        elif options.header and not options.column_names:
            above = [row for row in rows if row.line < (options.data_line or row.line + 1)]
            header = _named_header(above, body, reading.used) or _find_header(name, above or rows, body)
            self._note_skipped([row for row in rows if row.line < header.line], "above the header")
        self.data_line = options.data_line or self._find_data(header, body)
        self.width = body.width  # the number of fields in a typical row

        written = [] if header is None else list(map(clean, header.cells))
        data = [row.cells for row in rows if row.line >= self.data_line and len(row.cells) == body.width]
        is_one_short = written and len(written) + 1 == body.width
        if is_one_short and row_names and _has_row_names(written, data, row_names):
            self._notes.append(
                f"The header of {file.label} is one name short, so its first column was read as row names."
            )
            written = ["", *written]
        self.header = written  # to recognise a repeat of it further down

        given = options.column_names or written or [""] * body.width
        if options.column_names and not max(body.used, default=0) < len(given) <= body.width:
            raise InputError(f"{len(given)} column names were given, but {name} has {body.width} columns.")
        # The fields that a row must have: nameless columns at the end may be left off.
        self.least = max((place for place, text in enumerate(given, 1) if text), default=len(given))
        names = [text or free_name(f"column{place}", "_", given) for place, text in enumerate(given, 1)]
        where = f"Line {header.line} of {name}" if header else "column_names"
        self.names = reading.used.distinct(names, where)
        self.types = dict.fromkeys(self.names, pa.string())

    def _find_data(self, header: Row | None, body: _Body) -> int:
        """The first line of data, below any titles, or any rows of units or questions."""
        if header is None:
            skipped = list(takewhile(lambda row: len(row.cells) == 1 < body.width, body.rows))
            self._note_skipped(skipped, "above the data")
            return skipped[-1].line + 1 if skipped else body.rows[0].line
        below = [row for row in body.rows if row.line > header.line]
        others = [row for row in below if row.cells != header.cells]
        candidates = others[:-1][:2]
        # A second such row may share a cell with the first, so it is no evidence of what the values are.
        is_pair = len(candidates) == 2 and body.is_units(candidates[1], header, others[2:])
        above_ids = is_pair and "ImportId" in "".join(candidates[1].cells)
        n_skipped = 2 if is_pair else 1
        if not (above_ids or (candidates and body.is_units(candidates[0], header, others[n_skipped:]))):
            return below[0].line if below else header.line + 1
        self._note_skipped(candidates[:n_skipped], "under the header")
        return others[n_skipped].line

    def _note_skipped(self, rows: Sequence[Row], where: str) -> None:
        if rows:
            first = rows[0].line
            last = rows[-1].line
            lines = f"line {first}" if first == last else f"lines {first} to {last}"
            option = how("header_line" if where == "above the header" else "data_line", first)
            text = f"Skipped {lines} of {self._label}, {where}. If that is wrong, use {option}."
            self._notes.append(Quoting(text, str(rows[0])))

    def tables(self, rows: Iterable[Row], names: list[str]) -> Iterator[pa.Table]:
        """Yield the rows under the header as tables of text, less empty rows, repeats of it and the footer."""
        places = {name: place for place, name in enumerate(self.names)}
        filled = self._without_filler(rows)
        data = map(self._fitted, self._without_footer(filled))
        while gathered := list(islice(data, _CELLS_PER_TABLE // len(places) + 1)):
            columns = {}
            for name in names:
                place = places[name]
                columns[name] = pa.array([cells[place] or None for cells in gathered], pa.string())
            gathered.clear()
            yield pa.table(columns)

    def _fitted(self, row: Row) -> Sequence[str]:
        """A row's cells, with empty ones added or removed at its end if no named column is affected."""
        cells = row.cells
        width = len(self.names)
        if len(cells) == width:
            return cells
        if len(cells) < self.least or any(map(str.strip, cells[width:])):
            cause = (
                "A value that contains the delimiter needs quotes around it"
                if len(cells) > width
                else "A value is left out, or the line is cut short"
            )
            raise InputError(
                f"Line {row.line} of {self._name} has {counted(len(cells), 'field')} where {width} "
                f"are expected: {row}. {cause}. If the file is right, name its delimiter, as in "
                f"{how('delimiter', ';')}, or skip closing lines with {how('footer_rows', 1)}."
            )
        return [*cells[:width], *[""] * (width - len(cells))]

    def _without_filler(self, rows: Iterable[Row]) -> Iterator[Row]:
        header = self.header
        has_words = any(map(str.isalpha, "".join(header)))  # a header of numbers could equal a row of data
        blanks = blanks_between = repeats = 0
        for row in rows:
            if row.is_blank:
                blanks += 1
            elif has_words and row.cells[0].strip() == header[0] and list(map(clean, row.cells)) == header:
                repeats += 1
            else:
                blanks_between = blanks
                yield row
        if blanks_between:
            self._notes.append(f"Skipped {counted(blanks_between, 'empty row')} in {self._label}.")
        if repeats:
            self._notes.append(f"Skipped {counted(repeats, 'repeat')} of the header in {self._label}.")

    def _without_footer(self, rows: Iterable[Row]) -> Iterator[Row]:
        stated = self._footer_rows
        last: deque[Row] = deque()
        for row in rows:
            last.append(row)
            if len(last) > (FOOTER_ROWS if stated is None else stated):
                yield last.popleft()
        if stated is not None:
            return
        footer = []
        while len(last) > 1 and (_is_footnote(last[-1], self.least) or _is_total(last)):
            footer.append(last.pop())
        if footer:
            more = f" and the {len(footer) - 1} below it" if len(footer) > 1 else ""
            text = (
                f"Skipped line {footer[-1].line} of {self._label}{more} as totals or a footnote. "
                f"If that is wrong, use {how('footer_rows', 0)}."
            )
            self._notes.append(Quoting(text, str(footer[-1])))
        yield from last


def _has_row_names(header: Sequence[str], data: Sequence[Sequence[str]], evidence: RowNames) -> bool:
    firsts = [cells[0] for cells in data]
    seconds = [cells[1] for cells in data]
    if not any(cells[-1].strip() for cells in data):
        return False  # each row ends in a delimiter
    if evidence == "likely":
        return True
    if len(set(firsts)) < len(firsts):
        return False
    if evidence == "quoted":
        return True
    if len(data) < 3:
        return False
    if all(map(str.isdecimal, firsts)) and not all(int(a) < int(b) for a, b in pairwise(firsts)):
        return len(data) > _TYPICAL_ROWS and max(map(int, firsts)) == len(data)  # shuffled rows
    return not _NAMES_A_ROW.search(header[0]) or len(set(seconds)) == len(seconds) > _TYPICAL_ROWS


def _named_header(rows: Sequence[Row], body: _Body, used: UsedColumns) -> Row | None:
    """The one row, of those above the numbers, that has the most of the names that the user gave."""
    wordy = list(takewhile(lambda row: body.numbers_and_words(row)[0] == 0, rows[:_TYPICAL_ROWS]))
    counts = [used.count_in(row.cells) for row in wordy]
    most = max(counts, default=0)
    return wordy[counts.index(most)] if most > 1 and counts.count(most) == 1 else None


def _find_header(name: str, rows: Sequence[Row], body: _Body) -> Row:
    """The fullest row of words above the first row of numbers."""
    full = (row for row in rows if not body.is_title(row))
    first = next(full, rows[0])
    numbers, words = body.numbers_and_words(first)
    if words:
        wordy = takewhile(lambda row: body.numbers_and_words(row)[0] == 0, full)
        rivals = [row for row in wordy if body.numbers_and_words(row)[1] == len(body.numeric)]
        return max([first, *rivals], key=lambda row: len(Row(row.line, row.cells[1:]).filled))
    if (
        len(rows) > 1
        and not _counts_up(first)
        and (numbers or body.recurring(first) > max(1, len(first.filled) / 2))
    ):
        raise InputError(
            f"Line {first.line} of {name} looks like data, not column names: {first}. If the file has no "
            f"header, give names with {how('column_names', ['age', 'sex', '...'])}, or call the columns "
            f"column1, column2, ... with {how('header', False)}. If it has one, give its line, as in "
            f"{how('header_line', first.line)}."
        )
    return first


def _counts_up(row: Row) -> bool:
    """Whether a row's numbers are a run of years, or 0, 1, 2, ... as pandas names columns."""
    numbers = [text for text in row.filled if _numberness(text) == 1]
    if not numbers or not numbers[0].isdecimal():
        return False
    start = int(numbers[0])
    is_run = numbers == [str(start + step) for step in range(len(numbers))]
    return is_run and (len(numbers) >= 4 or (start == 0 and numbers == row.filled))


def _is_footnote(row: Row, least: int) -> bool:
    alone = len(row.filled) == 1 < least or (len(row.cells) < least and row.cells[0][:1] == "#")
    return alone and _FOOTNOTE.match(row.cells[0].strip()) is not None


def _is_total(rows: deque[Row]) -> bool:
    """Whether the last row opens with a word like Total, which no row near it uses as a category."""
    *above, row = rows
    label = row.filled[0]
    return _TOTAL.fullmatch(label) is not None and not any(label in other.filled for other in above)
