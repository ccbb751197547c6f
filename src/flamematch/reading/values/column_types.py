"""Decide whether a column of text holds numbers, dates or words, from all of its values.

1,234 is settled by the column's other values, then by the file's other columns, then by the delimiter: with commas the
point is decimal, and with semicolons the comma is. Three decimals are never assumed beside a whole number such as 987.
01/02/2024 is settled by the first two, and failing those stays text if there are at most 20 values. A date with points
has the day first, and a year of two digits lies in the past.
"""

import re
from collections.abc import Hashable, Iterable
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import Literal

from flamematch.core.read_options import ReadOptions, how
from flamematch.errors import show
from flamematch.reading.values.missing_codes import MissingCodes, how_missing, how_read
from flamematch.reading.values.spellings import (
    MISSING_NUMBER,
    clean,
    is_listed,
    is_one_zone,
    is_padded,
    parse_date,
    parse_number,
    split_unit,
    without_zone,
)

Kind = Literal["number", "code", "date", "text", "ambiguous"]
LARGEST_EXACT = 2**53  # past this, floats merge neighbouring whole numbers
_ORDINARY_WHOLE = re.compile(r"0|[1-9][0-9]{0,14}")  # rules out no reading as a number
_FULL_YEAR = re.compile(r"\d{4}")
_CLEAR_YEARS = 10  # so many without a date leave no doubt about where two-digit years change century


def decimal_marks(options: ReadOptions) -> set[str]:
    """The decimal marks that the options leave possible."""
    return {options.decimal} if options.decimal else {".", ","} - {options.thousands}


class TypeEvidence:
    """The readings of one column that no value has ruled out yet. Values may come in any order, in parts."""

    def __init__(self, column: Hashable, options: ReadOptions) -> None:
        self.name = show([column])
        self.options = options
        self.how_as = partial(how_read, options, column)
        self.how_missing = partial(how_missing, options, column)
        self.declared = MissingCodes(column, options)
        self.missing = MISSING_NUMBER.union(self.declared.texts)
        self.forced = is_listed(column, options.number_columns)
        self.marks = decimal_marks(options)
        self.orders = {options.date_order} if options.date_order else {"dmy", "mdy"}
        if is_listed(column, options.text_columns):
            self.marks = set()
            self.orders = set()
        elif self.forced:
            self.orders = set()

        self.fractional: set[str] = set()  # the decimal marks under which some value is no whole number
        self.units: set[str] = set()
        self.seen_missing: set[str] = set()
        self.words: set[str] = set()  # read as missing because the column is forced to be numbers
        self.doubtful = ""  # a value that the remaining marks, or orders, read differently
        self.padded = ""  # a value with a leading zero
        self.proves = ""  # the decimal mark of a fraction that cannot be read otherwise
        self.ends: dict[str, tuple[float, float]] = {}  # by unit, of the numbers that have one reading
        self.short_years: set[int] = set()  # the years that were written with two digits
        self.offsets: set[timedelta | None] = set()  # from UTC
        self.huge = False
        self.filled = False

    def learn(self, values: Iterable[str]) -> None:
        for value in values:
            if not (self.marks or self.orders):
                self.filled = True
                return
            text = clean(value)
            if text in self.missing:
                self.seen_missing.add(text)
                continue
            if self.filled and not self.orders and _ORDINARY_WHOLE.fullmatch(text):
                self.learn_size(int(text))
                continue
            self.filled = True
            if self.marks:
                self._learn_number(text)
            if self.orders:
                self._learn_date(text)

    def learn_size(self, number: float, unit: str = "") -> None:
        low, high = self.ends.get(unit, (number, number))
        self.ends[unit] = min(low, number), max(high, number)

    def _learn_number(self, text: str) -> None:
        digits, unit = split_unit(text)
        read = {mark: parse_number(digits, mark, self.options.thousands) for mark in self.marks}
        numbers = {mark: number for mark, number in read.items() if number is not None}
        if self.forced and not numbers and not self._is_other_style(digits):
            self.words.add(text)
            return
        if unit:
            self.units.add(unit)
        self.marks = set(numbers) if len(self.units) < 2 else set()
        for mark, number in numbers.items():
            if isinstance(number, float):
                self.fractional.add(mark)
                if len(self.marks) == 1:
                    self.proves = mark
            elif abs(number) >= LARGEST_EXACT:
                self.huge = True
        if len(set(numbers.values())) > 1:
            self.doubtful = self.doubtful or text
        elif numbers:
            self.learn_size(min(numbers.values()), unit)
        if is_padded(text):
            self.padded = self.padded or text

    @staticmethod
    def _is_other_style(digits: str) -> bool:
        return any(parse_number(digits, mark) is not None for mark in ".,")

    def _learn_date(self, text: str) -> None:
        read = {order: parse_date(text, order) for order in self.orders}
        moments = {order: moment for order, moment in read.items() if moment is not None}
        self.orders = set(moments)
        if len(set(moments.values())) > 1:
            self.doubtful = self.doubtful or text
        for moment in moments.values():
            self.offsets.add(moment.utcoffset())
            if not _FULL_YEAR.search(text):
                self.short_years.add(moment.year)

    def settle(self, mark: str | None = None, order: str | None = None) -> None:
        """Where two readings remain, take the one given. Dates with points have the day first."""
        if not self.doubtful:
            return
        # Whoever writes three decimals in every 1.034 would not write 987 with none.
        if len(self.marks) > 1 and mark and not (mark in self.doubtful and self.has_hundreds):
            self.marks = {mark}
        if len(self.orders) > 1 and (order or "." in self.doubtful.split()[0]):
            self.orders = {order or "dmy"}

    @property
    def has_hundreds(self) -> bool:
        return any(max(high, -low) >= 100 for low, high in self.ends.values())

    @property
    def is_unsettled(self) -> bool:
        return bool(self.doubtful) and (len(self.marks) > 1 or len(self.orders) > 1)

    @property
    def ambiguity(self) -> str:
        """How the values can be read in two ways, and what settles it. Empty if they cannot."""
        if self.marks and self.is_unsettled:
            sign, word = (",", "comma") if "," in self.doubtful else (".", "point")
            return (
                f"the {word} of {self.doubtful!r} may mark thousands or decimals. "
                f"Use {how('thousands', sign)}, or else {how('decimal', sign)}."
            )
        if (
            self.marks
            and {"%", ""} <= set(self.ends)
            and 0 < self.ends[""][1] <= max(1, self.ends["%"][1] / 10)
        ):
            return (
                "percentages stand beside what may be fractions, as in 45% and 0.45. Write them all one way."
            )
        if self.is_unsettled:
            return f"{self.doubtful!r} may have the day or the month first. Use {how('date_order', 'dmy')} (or mdy)."
        if self.orders and self.short_years:
            years = sorted(self.short_years)
            unused = years[0] + 100 - years[-1]
            if unused < _CLEAR_YEARS and unused <= max(late - early for early, late in pairwise(years)):
                return "years of two digits may belong to either century. Write them with four."
        return ""

    @property
    def kind(self) -> Kind:
        if self.marks and self.padded and not self.forced:
            return "code"
        if self.ambiguity:
            return "ambiguous"
        if self.marks:
            return "number"
        return "date" if self.orders else "text"

    @property
    def mark(self) -> str:
        return "." if "." in self.marks else ","

    def value(self, value: str) -> int | float | datetime | None:
        """What a value that it has seen stands for, in a column of numbers or dates."""
        text = clean(value)
        if text in self.missing:
            return None
        if self.marks:
            return parse_number(split_unit(text)[0], self.mark, self.options.thousands)
        moment = parse_date(text, min(self.orders))
        return moment and without_zone(moment, is_local=is_one_zone(self.offsets))
