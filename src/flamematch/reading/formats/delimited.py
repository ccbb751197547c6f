"""Read delimited text as Arrow tables of text.

Arrow parses the regular bulk of a file. Python's parser takes over for the last lines, and from the first
block with anything irregular in it, because it can name the line and mend or refuse one row at a time.
"""

import csv
import io
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from flamematch.core.read_options import how
from flamematch.errors import InputError
from flamematch.reading.context import Part, Reading
from flamematch.reading.formats import decoding
from flamematch.reading.formats.layout import FOOTER_ROWS, Layout, Row, RowNames, rows_to_sample, usual_width
from flamematch.reading.formats.sources import File

_DELIMITERS = "\t;|,"  # a tie goes to the earlier, as commas are also found within values
_SEP_LINE = re.compile(rb'(?i)"?sep=([\t -~])"?[\t,;]*\n')
_HEAD_BYTES = 1 << 20
_LONGEST_VALUE = 1 << 24
_MAX_COLUMNS = 1_000_000
_CHANGING_LIMIT = threading.RLock()  # or a second thread would restore our limit as the usual one
_ESCAPED_QUOTE = re.compile(rb'\\"[^\t;|,\n"]')  # as R's write.table writes a quote within quotes
_QUOTE, _NEWLINE = b'"\n'


def open_delimited(file: File, reading: Reading) -> Part:
    text = _DelimitedFile(file, reading)
    return Part(text.layout.names, text.layout.types, text.tables, text.delimiter)


class _DelimitedFile:
    """A text file whose delimiter and layout are found once, and whose rows can be read many times."""

    def __init__(self, file: File, reading: Reading) -> None:
        self.file = file
        self.options = reading.options
        self.used = reading.used
        self.notes = reading.notes
        self.faults: list[str] = []  # of the encoding, which matter only in a column that is used
        self._escapes = False
        head = self._head()
        if max(map(head.partition(b"\n")[0].count, _DELIMITERS.encode())) >= _MAX_COLUMNS:
            raise InputError(f"Cannot read {file.name}: its first line has over {_MAX_COLUMNS:,} fields.")
        if head.startswith(b'"') and _ESCAPED_QUOTE.search(head):
            self._escapes = True
            head = self._head()

        declared = _SEP_LINE.match(head)
        self.first_line = 2 if declared else 1
        head = head[declared.end() :] if declared else head
        self.delimiter = self.options.delimiter or (
            declared[1].decode() if declared else self._guess_delimiter(head)
        )

        sample = self._sample(head, self.delimiter)
        quoted = head.startswith(b'"') and head.partition(b"\n")[2].startswith(b'"')
        # Unless R quoted the row names, a header one name short may mean an unquoted comma in every row.
        row_names: RowNames = "likely"
        if self.delimiter == ",":
            row_names = "quoted" if quoted else "doubtful"
        try:
            self.layout = Layout(file, sample, reading, row_names)
        except InputError:
            if not self.options.delimiter or (likely := self._guess_delimiter(head)) == self.delimiter:
                raise
            raise InputError(
                f"{file.name} is no table when split at {self.delimiter!r}. Give {how('delimiter', likely)}."
            ) from None

    def _blocks(self) -> Iterator[bytes]:
        for block in decoding.utf8_blocks(self.file, self.options, self.notes, self.faults):
            yield block.replace(b'\\"', b'""') if self._escapes else block

    def _head(self) -> bytes:
        head = b""
        for block in self._blocks():
            head += block
            if len(head) >= _HEAD_BYTES:
                break
        return head

    def _sample(self, head: bytes, delimiter: str) -> list[Row]:
        """The first rows, up to any that cannot be parsed: reading the data will report that one."""
        rows: list[Row] = []
        try:
            rows.extend(islice(self._rows([head], self.first_line, delimiter), rows_to_sample(self.options)))
        except InputError:
            if len(rows) < 2:
                raise
        return rows

    def _guess_delimiter(self, head: bytes) -> str:
        """The delimiter that splits the most rows alike; spaces only if no other splits half of them."""
        agreement = dict.fromkeys(_DELIMITERS + " ", 0.0)
        for delimiter in agreement:
            if delimiter == " " and max(agreement.values()) > 0.5:
                break
            if delimiter.encode() in head:
                with suppress(InputError):
                    rows = [row for row in self._sample(head, delimiter) if row.cells]
                    width = usual_width(rows)
                    alike = sum(len(row.cells) == width > 1 for row in rows)
                    agreement[delimiter] = alike / max(len(rows), 2)
        spaces = agreement.pop(" ")
        best = max(agreement, key=agreement.__getitem__)
        if spaces > max(0.5, agreement[best]):
            return " "
        return best if agreement[best] else ","

    def _rows(self, blocks: Iterable[bytes], line: int, delimiter: str) -> Iterator[Row]:
        record: list[str] = []

        def lines() -> Iterator[str]:
            for block in blocks:
                for raw in io.BytesIO(block):
                    record.append(raw.decode() if delimiter != " " else raw.decode().strip(" \n") + "\n")
                    yield record[-1]

        trim = delimiter == " " or self.options.tidy
        try:
            for cells in _with_long_values(csv.reader(lines(), delimiter=delimiter, skipinitialspace=trim)):
                if len(record) > 1 or (cells and cells[-1].endswith("\n")):
                    # A stray quote within a line is harmless, but one that swallows lines is not.
                    strict = csv.reader(record, delimiter=delimiter, skipinitialspace=trim, strict=True)
                    next(_with_long_values(strict))
                yield Row(line, cells)
                line += len(record)
                record.clear()
        except csv.Error:
            raise InputError(
                f"Line {line} of {self.file.name} opens a quote that is not closed properly, or has a "
                f"value of over {_LONGEST_VALUE:,} characters. A quote within quotes must be doubled."
            ) from None

    def tables(self, names: list[str]) -> Iterator[pa.Table]:
        """Yield the rows as tables of text that have only the named columns. Every row is checked whole."""
        for table in self._parsed(names):
            if self.faults and self._has_unreadable(table):
                raise InputError(self.faults[0])
            yield table
        if self.faults:
            self.notes.append(
                f"Some text in {self.file.label} is not UTF-8, in columns that are not used. For `matched_data` "
                f"to show it, name the encoding, as in {how('encoding', 'cp1252')}."
            )

    def _has_unreadable(self, table: pa.Table) -> bool:
        """Whether invalid bytes spoil a used column, or a name that may be that of one."""
        used = self.used
        header = [*self.layout.names, *self.file.partition]
        lacks_a_name = used.others or used.count_in(header) < used.count_in(used.named)
        if lacks_a_name and decoding.UNREADABLE in "".join(header):
            return True
        texts = (table[name] for name in table.column_names if name in used)
        return any(pc.any(pc.match_substring(text, decoding.UNREADABLE)).as_py() for text in texts)

    def _parsed(self, names: list[str]) -> Iterator[pa.Table]:
        """Yield the regular bulk as Arrow parses it, and then the rest as Python does."""
        blocks = _from_line(self._blocks(), self.layout.data_line)
        line = self.layout.data_line
        rest = b""
        for block in blocks:
            rest += block
            end = self._end_of_bulk(rest)
            if end == 0 and len(rest) < 2 * decoding.BLOCK_BYTES:
                continue
            table = None
            if end and len(names) < len(self.layout.names):
                table = self._parse_regular(rest[:end], names)
            if end and table is None:  # a row that is empty in those columns need not be empty
                table = self._parse_regular(rest[:end], self.layout.names)
            if table is None:
                break
            yield table.select(names)
            line += rest.count(b"\n", 0, end)
            rest = rest[end:]
        rows = self._rows(chain([rest], blocks), line, self.delimiter)
        yield from self.layout.tables(rows, names)

    def _end_of_bulk(self, text: bytes) -> int:
        """The start of a record that leaves enough lines after it for a footer."""
        end = len(text.rstrip(b' \n"' + self.delimiter.encode()))
        for _ in range(FOOTER_ROWS + (self.options.footer_rows or 0)):
            end = max(text.rfind(b"\n", 0, end), 0)
        quotes = text.count(b'"', 0, end) if b'"' in text else 0
        while quotes % 2:
            earlier = max(text.rfind(b"\n", 0, text.rfind(b'"', 0, end)), 0)
            quotes -= text.count(b'"', earlier, end)
            end = earlier
        return end + 1 if end else 0

    def _parse_regular(self, text: bytes, wanted: Sequence[str]) -> pa.Table | None:
        """The rows of a block, or None if any of them needs a closer look."""
        width = self.layout.width
        names = self.layout.names
        quoted = b'"' in text
        if self.delimiter == " " or width < self.layout.least:
            return None
        if quoted and self._has_stray_quotes(text):
            return None

        chosen = set(wanted)
        named = {str(place): name for place, name in enumerate(names) if name in chosen}
        extras = list(map(str, range(len(names), width)))
        included = [*named, *extras]
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(text),
                pa.csv.ReadOptions(
                    column_names=list(map(str, range(width))),
                    block_size=decoding.BLOCK_BYTES // 4,
                ),
                pa.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=quoted, ignore_empty_lines=False
                ),
                pa.csv.ConvertOptions(
                    check_utf8=False,
                    include_columns=included,
                    include_missing_columns=True,
                    column_types=dict.fromkeys(included, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        has_extra = any(table[place].null_count < len(table) for place in extras)
        if has_extra or self._has_filler(table):
            return None
        return table.select(list(named)).rename_columns(list(named.values()))

    def _has_stray_quotes(self, text: bytes) -> bool:
        """Whether some quotes enclose less than a whole field, so that Arrow and Python may read them differently."""
        characters = np.frombuffer(text, np.uint8)
        quotes = np.flatnonzero(characters == _QUOTE)
        is_edge = np.zeros(256, bool)
        is_edge[[ord(self.delimiter), _NEWLINE, _QUOTE]] = True
        # Before a quote at the very start, index -1 finds the block's final newline.
        before = characters[quotes[0::2] - 1]
        after = characters[quotes[1::2] + 1]
        return not (is_edge[before].all() and is_edge[after].all())

    def _has_filler(self, table: pa.Table) -> bool:
        """Whether some row may be empty, or a repeat of the header."""
        suspects = pa.scalar(True)
        header = dict(enumerate(self.layout.header))
        for place in table.column_names:
            name = header.get(int(place), "")
            filler = pc.is_in(pc.utf8_trim_whitespace(table[place]), pa.array(["", name, None]))
            suspects = pc.and_(suspects, filler)
            if not pc.any(suspects).as_py():
                return False
        return True


def _with_long_values(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """Yield the rows, raising the process-wide limit on a value's length for one row at a time."""
    while True:
        with _CHANGING_LIMIT:
            usual = csv.field_size_limit(_LONGEST_VALUE)
            try:
                cells = next(rows, None)
            finally:
                csv.field_size_limit(usual)
        if cells is None:
            return
        yield cells


def _from_line(blocks: Iterator[bytes], line: int) -> Iterator[bytes]:
    for block in blocks:
        start = 0
        while line > 1 and start < len(block):
            start = block.index(b"\n", start) + 1
            line -= 1
        yield block[start:]
