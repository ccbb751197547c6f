"""Finds numbers that look like codes for "no answer", such as 9 among 0 and 1, or 999999 among incomes."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from flamematch.core.read_options import ReadOptions
from flamematch.encoding.binning import sketch_of
from flamematch.encoding.columns import Column
from flamematch.errors import show
from flamematch.reading.values.missing_codes import how_missing

# Single precision turns eight or more nines into a power of ten.
_HIGH = re.compile(r"10{8,}|[789]|7{2,}|8{2,}|9+[5-9]|9+\.9+|9{2,}\.[78]|8{2,}\.8+|7{2,}\.7+")
_LOW = re.compile(r"-([1-9]|6{2,}|7{2,}|8{2,}|9+[0-9]|9+\.9+)")
MIN_ROWS = 10  # fewer show no pattern, and can be checked by eye
_MAX_CODES = 5  # in one column, at each end
_MAX_COUNTED = 1_024  # with more distinct values, a sketch stands for them
# That true values would look so. At this level, about 1 in 1,000 clean columns of 100 rows is suspected.
_MAX_CHANCE = 2e-4
_MAX_TAIL = 50  # how many of the highest values give the shape of the tail
_LONG = 99_999  # true values may lie above so long a code
_HEAP = 10  # how many times as common as its neighbours a code among true values is


def may_hold_codes(minimum: float, maximum: float) -> bool:
    """Whether a column's ends leave it possible, which for most columns spares counting its values."""
    return _fits(_HIGH, maximum) or _fits(_LOW, minimum) or maximum > _LONG


def suspects_in(column: Column) -> list[float]:
    """Return the values of a numeric column of the data that look like codes for a missing answer."""
    summary = column.summary
    if summary.distinct < 3 or not may_hold_codes(summary.minimum, summary.maximum):
        return []
    return suspects_among(number_counts(column))


def describe_suspects(role: str, name: Hashable, suspects: list[Any], read: ReadOptions) -> str:
    option = how_missing(read, name, suspects)
    return f"The {role} {name!r} holds {show(suspects)}, which may mean missing. If so, give {option}."


def number_counts(column: Column) -> dict[float, int]:
    """Return the rows that hold each number of the data. Where there are many, a sketch stands for them."""
    if column.summary.distinct <= _MAX_COUNTED and not column.unit:
        return dict(zip(*column.source.value_counts(column.name), strict=True))
    values, counts = np.unique(sketch_of(column), return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))


def suspects_among(counted: Mapping[Any, int]) -> list[float]:
    """Values that are shaped like a code, and stand apart from the rest or in a heap at its top."""
    numbers = {v: rows for v, rows in counted.items() if isinstance(v, int | float) and abs(v) < 1e15}
    if len(numbers) < 3 or len(numbers) < len(counted) - 2 or sum(numbers.values()) < MIN_ROWS:
        return []
    if not may_hold_codes(min(numbers), max(numbers)):
        return []
    values, counts = np.array(sorted(numbers.items()), float).T
    low = _low_codes(values, counts)
    end = len(values) - _high_codes(values[low:], counts[low:])
    heaps = _heaps(values[low:end], counts[low:end])
    found = [*values[:low], *heaps, *values[end:]]
    return [int(x) if x.is_integer() else float(_written(x)) for x in map(float, found)]


def _written(value: float) -> str:
    """Return the number as it was probably typed: single precision turns 999.9 into 999.900024."""
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"


def _fits(shape: re.Pattern[str], value: float) -> bool:
    return shape.fullmatch(_written(value)) is not None


def _low_codes(values: np.ndarray, counts: np.ndarray) -> int:
    """How many of the lowest values are codes."""
    for count in range(min(_MAX_CODES, len(values) - 2), 0, -1):
        codes = values[:count]
        rest = values[count:]
        # A scale from -2 to 2, with or without its zero, has no codes.
        is_mirrored = set(-codes) <= set(rest) and rest[-1] == -codes[0]
        if is_mirrored or not all(_fits(_LOW, code) for code in codes) or (rest[0] < 0 and codes[-1] > -66):
            continue
        rows = counts[:count].max()
        if _chance(-rest[::-1], counts[count:][::-1], -codes[-1], rows) < _MAX_CHANCE:
            return count
        # Differences thin out through zero. Amounts start at 0 in force, or lie far above it.
        starts_at_once = counts[count] >= max(counts[count:].max() / 2, 3 * rows) and rest[-1] >= 8
        if rest[0] >= 0 and (starts_at_once or (rest[-1] > 30 and counts[:count].min() >= 2 and count < 3)):
            return count
    return 0


def _high_codes(values: np.ndarray, counts: np.ndarray) -> int:
    """How many of the highest values are codes."""
    for count in range(min(_MAX_CODES, len(values) - 2), 0, -1):
        codes = values[-count:]
        rest = values[:-count]
        if not all(_fits(_HIGH, code) for code in codes) or codes[-1] in (95, 96):  # those come with 97 to 99
            continue
        if len(rest) == 2 and rest[1] <= 2 and rest[1] - rest[0] == 1:  # the answers yes and no
            return count
        in_nines = np.mean(np.ceil(rest + 0.001) % 5 == 0) > 0.75  # as prices of 19, 49 and 99 are
        is_price = in_nines and codes[0] < 6 * rest[-1]
        is_next = codes[0] - rest[-1] <= np.diff(rest).min()  # as a top code is
        is_weekly = codes[-1] == 7 and rest[-1] > 2  # days a week heap at 7
        if is_price or is_next or is_weekly:
            continue
        if _chance(rest, counts[:-count], codes[0], counts[-count:].max()) < _MAX_CHANCE:
            return count
    return 0


def _chance(values: np.ndarray, counts: np.ndarray, code: float, rows: float) -> float:
    """Return roughly the chance that so many true values would pass the highest of `values`, and equal the code.

    The k highest values give the scale s of an exponential tail. Another value then passes them by g or more with
    the chance (1 + g / (k s)) ** -k, which allows for the error in s, and spreads over about s + g / k.
    Further rows count for less than independent ones would, since true values heap too.
    """
    k = min(max(counts.sum() // 5, 5), _MAX_TAIL)
    in_tail = np.diff(np.minimum(np.cumsum(counts[::-1]), k), prepend=0)[::-1]
    tail = values[in_tail > 0]
    step = np.diff(values).min()  # to which the values are rounded
    if np.mean(tail % 1 == 0) > 0.1:
        step = 1 if (values % 5).any() else 5
    scale = in_tail @ (values - tail[0]) / k + step / 4
    gap = max(code - values[-1] - step, 0)
    one = (1 + gap / (k * scale)) ** -k * min(step / (scale + gap / k), 1)
    return one ** math.sqrt(rows)


def _heaps(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Long codes that a few true values exceed."""
    return [
        values[i]
        for i in np.flatnonzero((values >= _LONG) & (counts >= _HEAP * np.median(counts)))
        if _fits(_HIGH, values[i]) and counts[i + 1 :].sum() <= 0.05 * counts.sum()
    ]
