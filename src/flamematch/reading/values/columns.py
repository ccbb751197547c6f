"""Type the text columns of a file, with Arrow's casts where they suffice and Python where they do not."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flamematch.core.read_options import ReadOptions, how
from flamematch.errors import show
from flamematch.reading.values.answer_lists import may_be_lists, must_be_lists
from flamematch.reading.values.column_types import TypeEvidence, decimal_marks
from flamematch.reading.values.spellings import DASHES, has_twin_codes, is_listed
from flamematch.reading.values.tidying import describe_missing
from flamematch.reading.values.used import used_by

_GLANCE = 16  # values tried first, because a cast that fails is slow
_EXACT_DIGITS = 15
_MAX_SPELLINGS = 1_000
_FEW_CODES = 20
_DIAGNOSIS = re.compile(r"\d{3}(\.\d\d?)?")  # as ICD-9 codes it
_WHOLE = re.compile(r"-?\d+([.,]0+)?")
_USUAL_MARKS = {",": ".", ";": ","}  # the decimal mark that goes with a delimiter


class TextColumn(TypeEvidence):
    """A column that is typed part by part, then converted part by part."""

    def __init__(self, column: str, options: ReadOptions) -> None:
        super().__init__(column, options)
        used = used_by(options)
        self._is_id = is_listed(column, used.ids)
        self._may_be_outcome = used.may_be_outcome(column)
        self._spellings: set[str] = set()  # since the first fraction, until there are too many

    def add(self, text: pa.Array) -> None:
        self._learn_part(text)
        for some in (text[: 2 * _MAX_SPELLINGS], text):  # a measurement soon shows too many
            if self.marks and self.fractional and not self.forced and len(self._spellings) <= _MAX_SPELLINGS:
                distinct = some.unique().drop_null()[: 2 * _MAX_SPELLINGS]
                self._spellings.update(map(str.strip, distinct.to_pylist()))

    @property
    def answers(self) -> set[str]:
        """Its values, if they could as well be the answers to a tick-all question as numbers."""
        if self.marks != {","} or self.options.decimal == "," or len(self._spellings) > _MAX_SPELLINGS:
            return set()
        answers = self._spellings - self.missing
        return answers if may_be_lists(answers) else set()

    @property
    def _needs_spellings(self) -> bool:
        """Whether its numbers would lose what their spelling says, which only the column's role can settle."""
        written = self._spellings - self.missing
        if self._is_id:
            return not all(map(_WHOLE.fullmatch, written))
        if (
            self._may_be_outcome
            and self.filled
            and DASHES & self.seen_missing.difference(self.declared.texts)
        ):
            return all(low != 0 for low, _ in self.ends.values())  # so a dash may stand for zero
        return has_twin_codes(written) and (
            len(written) <= _FEW_CODES or all(map(_DIAGNOSIS.fullmatch, written))
        )

    def _learn_part(self, text: pa.Array) -> None:
        if not self.filled:
            self.learn(dict.fromkeys(filter(None, text[:_GLANCE].to_pylist())))
        if self._holds_nothing_new(text):
            return
        distinct = text.unique().drop_null()
        self.learn(distinct[: 4 * _GLANCE].to_pylist())
        if not self._holds_nothing_new(distinct):
            self.learn(distinct[4 * _GLANCE :].to_pylist())

    def _holds_nothing_new(self, text: pa.Array) -> bool:
        if not self.filled:
            return False
        if self.marks:
            return self._cast(text, learning=True) is not None
        return not self.orders

    @cached_property
    def type(self) -> pa.DataType:
        """Its type, once all its values are known and it is settled."""
        if self.kind == "date":
            return pa.timestamp("us")
        if self.kind != "number" or self._needs_spellings:
            return pa.string()
        if self.mark in self.fractional or not self.filled:
            return pa.float64()
        # Whole numbers too long for a float are identifiers, and stay exact as text.
        return pa.string() if self.huge else pa.int64()

    def convert(self, text: pa.Array) -> pa.Array:
        target = self.type
        if target == pa.string():
            return _blank_to_null(pc.utf8_trim_whitespace(text)) if self.options.tidy else text
        if self.marks and self.filled and (numbers := self._cast(text, learning=False)) is not None:
            return numbers.cast(target, safe=False)
        encoded = text.dictionary_encode()
        values = [self.value(value) for value in encoded.dictionary.to_pylist()]
        if target == pa.float64():
            values = [float(value) if isinstance(value, int) else value for value in values]
        return pa.array(values, target).take(encoded.indices)

    def _cast(self, text: pa.Array, *, learning: bool) -> pa.Array | None:
        """The numbers, if all are written plainly enough that Python would learn nothing new from them."""
        whole = len(self.marks) > 1 or self.mark not in self.fractional
        target = pa.int64() if whole else pa.float64()
        comma = not whole and self.mark == ","
        numbers = None if comma else _try_cast(text, target)
        if numbers is None or (not whole and pc.any(pc.is_nan(numbers)).as_py()):
            text = self._without_missing(pc.ascii_trim_whitespace(text))
            if comma and pc.any(pc.match_substring(text, ".")).as_py():
                return None
            numbers = _try_cast(pc.replace_substring(text, ",", ".") if comma else text, target)
        if numbers is None or (learning and _may_be_codes(text, whole)):
            return None
        if learning and numbers.null_count < len(numbers):
            for end in pc.min_max(numbers).as_py().values():
                self.learn_size(end)
        return numbers

    def _without_missing(self, text: pa.Array) -> pa.Array:
        absent = pc.is_in(text, pa.array(list(self.missing)))
        self.seen_missing.update(text.filter(absent).unique().to_pylist())
        return pc.if_else(absent, None, text)


def _blank_to_null(text: pa.Array) -> pa.Array:
    blank = pc.equal(text, "")
    return pc.if_else(blank, None, text) if blank.true_count else text


def _single_digits(text: pa.Array) -> np.ndarray | None:
    """The values, if each is one digit, as most codes are. Arrow takes ten times as long to parse them."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    if text.null_count or not 0 < len(text) == starts[-1] - starts[0] or (starts[1:] == starts[:-1]).any():
        return None
    digits = np.frombuffer(data, np.uint8, len(text), starts[0]) - np.uint8(ord("0"))
    return digits if digits.max() <= 9 else None


def _try_cast(text: pa.Array, target: pa.DataType) -> pa.Array | None:
    """Return the text as numbers, or None if Arrow cannot parse it. Single digits come back as bytes."""
    if (digits := _single_digits(text)) is not None:
        return pa.array(digits)
    try:
        text[:_GLANCE].cast(target)
        return text.cast(target)
    except pa.ArrowInvalid:
        return None


def _may_be_codes(text: pa.Array, whole: bool) -> bool:
    """Whether a value starts like 07 or 0x7, or is a very long whole number: a cast would accept these."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    lengths = np.diff(starts)
    longest = lengths.max(initial=0)
    if longest < 2 or (whole and longest > _EXACT_DIGITS):
        return bool(longest > _EXACT_DIGITS)
    characters = np.frombuffer(data, np.uint8)
    long = starts[:-1][lengths > 1]
    zeros = long[characters[long] == ord("0")]
    return bool((characters[zeros + 1] >= ord("0")).any())


def settle_columns(columns: Mapping[str, TextColumn], delimiter: str | None) -> None:
    """Let the columns that can be read in one way only decide for those that can be read in two."""
    has_point = any(c.kind == "number" and c.proves == "." and not c.units for c in columns.values())
    for column in columns.values():
        if column.answers and (has_point or must_be_lists(column.answers)):
            column.marks = set()
    witnesses = [column for column in columns.values() if column.kind == "number" and column.proves]
    # Prices and shares are often pasted in as text, in another style than the file's own.
    proven = {column.proves for column in witnesses if not column.units}
    if not proven:
        proven = {column.proves for column in witnesses}
    orders = {min(c.orders) for c in columns.values() if c.kind == "date" and len(c.orders) == 1}
    mark = min(proven) if len(proven) == 1 else None
    for column in columns.values():
        own = mark
        if "," in column.doubtful and not proven:
            own = _USUAL_MARKS.get(delimiter or "")
        elif "." in column.doubtful and delimiter == ",":
            own = "."  # "1,2" in another column is as likely a list of answers as a number
        elif "." in column.doubtful and delimiter == ";" and column.has_hundreds and not proven:
            own = ","
        elif "." in column.doubtful and delimiter is None and mark == ".":
            own = None  # a sheet's true numbers say nothing of those that were typed as text
        column.settle(own, min(orders) if len(orders) == 1 else None)


def describe_columns(columns: Mapping[str, TextColumn], options: ReadOptions) -> list[str]:
    """One sentence for each kind of guess, naming the columns that it touched."""
    used = used_by(options)
    typed = {name: column for name, column in columns.items() if name in used and column.type != pa.string()}
    touched: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for name, column in typed.items():
        for guess in _guesses(column, options):
            touched[guess].append(name)
    notes = [
        f"Read {what} in {show(names, 4)}" + (f"; if that is wrong, use {option}." if option else ".")
        for (what, option), names in touched.items()
    ]
    return notes + describe_missing(
        {name: (c.seen_missing | c.words) - {"", *c.declared.texts} for name, c in typed.items()}
    )


def _guesses(column: TextColumn, options: ReadOptions) -> Iterator[tuple[str, str]]:
    """What was guessed about a column, each with the option that says otherwise."""
    if column.marks:
        yield from ((f"numbers without their {unit} sign", "") for unit in column.units)
    if len(column.marks) == 1 < len(decimal_marks(options)):
        other = "," if column.mark == "." else "."
        if column.mark not in column.fractional:
            yield f"{other!r} as a thousands separator", how("decimal", other)
        elif column.mark == ",":
            yield f"{column.mark!r} as the decimal mark", how("decimal", other)
    if len(column.orders) == 1 and not options.date_order:
        first, other = ("day", "mdy") if "dmy" in column.orders else ("month", "dmy")
        yield f"dates with the {first} first", how("date_order", other)
