"""Chooses and names the bins of a continuous covariate."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import compress, islice, pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from flamematch.core.options import check_whole, is_number
from flamematch.core.plan import Covariate
from flamematch.encoding.columns import Column
from flamematch.errors import InputError, show
from flamematch.reading.values.spellings import parse_date

DEFAULT_BINS = 4
MAX_BINS = 1_000
_SKETCH_SIZE = 2_001
_END_OF_9999 = 253_402_300_800


@dataclass(frozen=True)
class Edges:
    """The edges that the user gave. Dates count as seconds since 1970, and durations as seconds."""

    values: tuple[float, ...]
    kind: Literal["number", "date", "duration"]


Request = int | Edges | None


def sketch_ranks(present: int) -> np.ndarray:
    """Evenly spaced ranks whose values stand for a whole column, so that a database need not send it."""
    points = min(present, _SKETCH_SIZE)
    return np.arange(points) * (present - 1) // max(points - 1, 1)


def sketch_of(column: Column) -> np.ndarray:
    """The values of a column of the data at its `sketch_ranks`."""
    return column.source.order_statistics(column.name, sketch_ranks(column.summary.present))


def sketch_of_counts(counts: Mapping[float, int]) -> np.ndarray:
    """The sketch of a column in which each number has so many rows."""
    numbers = sorted(counts)
    ends = np.cumsum([counts[number] for number in numbers])
    places = np.searchsorted(ends, sketch_ranks(int(ends[-1])), side="right")
    return np.array(numbers, float)[places]


def checked_request(name: Hashable, request: Any, zone: tzinfo | None = None) -> Request:
    """What the user asked for one column: a count, rising edges, or None for no binning.

    An edge that has a time zone is moved to the column's `zone`, or else to UTC.
    """
    if request is None or request is False:
        return None
    if isinstance(request, str) or not isinstance(request, Iterable):
        check_whole(f"bins for {name!r}", request, 2)
        if int(request) > MAX_BINS:
            raise InputError(f"bins for {name!r} is {request:,}; the most is {MAX_BINS:,}.")
        return int(request)
    given = list(islice(request, MAX_BINS + 2))  # infinite ends do not count
    numbers = [_as_number(edge, zone) for edge in given]
    rising = not any(map(math.isnan, numbers)) and all(low < high for low, high in pairwise(numbers))
    edges = tuple(filter(math.isfinite, numbers)) if rising else ()
    finite = compress(given, map(math.isfinite, numbers))
    are_dates = {isinstance(edge, str | date | np.datetime64) for edge in finite}
    if not 0 < len(edges) < MAX_BINS or len(are_dates) > 1:
        raise InputError(
            f"The bin edges for {name!r} must be 1 to {MAX_BINS - 1} rising numbers, or rising dates such as "
            f"'2020-12-31', not {show(given, 8) if len(given) < MAX_BINS else 'so many'}."
        )
    are_durations = all(isinstance(edge, timedelta | np.timedelta64) for edge in given)
    if are_dates.pop():
        return Edges(edges, "date")
    return Edges(edges, "duration" if are_durations else "number")


def _as_number(edge: Any, zone: tzinfo | None) -> float:
    """Return a bin edge as a number, with dates and durations in seconds, or NaN if it is not a valid edge."""
    if isinstance(edge, timedelta | np.timedelta64):
        return pd.Timedelta(edge).total_seconds()
    if isinstance(edge, str):
        edge = parse_date(edge.strip(), "ymd") if edge.strip()[:4].isdigit() else None
    if isinstance(edge, datetime) and edge.tzinfo is not None:
        edge = edge.astimezone(zone or UTC).replace(tzinfo=None)
    if isinstance(edge, date | np.datetime64):
        return math.nan if pd.isna(edge) else pd.Timestamp(edge).timestamp()
    return float(edge) if is_number(edge) else math.nan


def year_starts(edges: Sequence[float]) -> tuple[float, ...] | None:
    """Return the edges, in seconds, that make each of these years begin a bin, or None if they are not years."""
    if not all(edge % 1 == 0 and 1000 <= edge <= 9999 for edge in edges):
        return None
    return tuple(math.nextafter(datetime(int(e), 1, 1, tzinfo=UTC).timestamp(), -math.inf) for e in edges)


def at_precision(edges: Sequence[float], sketch: np.ndarray) -> tuple[float, ...]:
    """Return the edges at the precision of the column that `sketch` samples.

    In single precision 0.1 is a little more than 0.1, and must still fall below that edge.
    """
    with np.errstate(over="ignore"):
        if not (sketch.astype(np.float32) == sketch).all():
            return tuple(edges)
        singles = np.array(edges, np.float32)
    pairs = zip(edges, singles, strict=True)
    return tuple(max(edge, float(single)) if float(str(single)) == edge else edge for edge, single in pairs)


def show_values(values: Iterable[float], is_date: bool) -> list[str]:
    return [_show_date(value) if is_date else f"{value:.7g}" for value in values]


def moment(seconds: float) -> datetime | None:
    """Return the datetime so many seconds after 1970, or None outside the years 1 to 9999.

    As a float, the last instant of 9999 is rounded up to the year's end, so that value is let in.
    """
    try:
        return datetime.max if seconds == _END_OF_9999 else datetime(1970, 1, 1) + timedelta(seconds=seconds)
    except OverflowError:
        return None


def _show_date(seconds: float) -> str:
    return str(moment(seconds) or f"{seconds:g} seconds after 1970").removesuffix(" 00:00:00")


def quantile_edges(sketch: np.ndarray, bins: int) -> tuple[float, ...]:
    """Edges for bins of about equal size. A value that would fill a bin alone gets a bin to itself."""
    values, counts = np.unique(sketch, return_counts=True)
    is_heavy = (counts * bins >= len(sketch)) & (counts > 1) & np.isfinite(values)
    heavy = values[is_heavy]
    rest = sketch[~np.isin(sketch, heavy)]
    rest_bins = max(bins - len(heavy), 2)
    cuts = rest[(np.arange(1, rest_bins) * len(rest) - 1) // rest_bins] if len(rest) else rest
    edges = np.unique(np.concatenate([cuts, heavy, np.nextafter(heavy, -np.inf)]))
    edges = edges[np.isfinite(edges) & (edges >= values[0]) & (edges < values[-1])]
    # Of two edges with no value between them keep the upper, which may close a heavy value's bin.
    below = np.searchsorted(values, edges, side="right")
    return tuple((edges[below != np.append(below[1:], -1)] + 0.0).tolist())  # adding zero turns -0 into 0


def _bounds(edges: Sequence[float]) -> tuple[list[float], list[bool]]:
    """Return the edges as round numbers, and which are open: an edge one step below a number says "below it"."""
    is_open = [
        len(repr(math.nextafter(edge, math.inf))) + 3 < len(repr(edge)) or edge == -5e-324 for edge in edges
    ]
    bounds = [
        math.nextafter(e, math.inf) + 0.0 if open_ else e for e, open_ in zip(edges, is_open, strict=True)
    ]
    return bounds, is_open


def bins_in_words(edges: Sequence[float], is_date: bool) -> list[str]:
    """Return ranges for a reader, such as "over 0.47 to 0.63", rounded to a fifth of the narrowest bin or better."""
    if not edges:
        return ["any"]
    bounds, is_open = _bounds(edges)
    widths = np.diff(np.unique(bounds))
    scale = widths.min() if len(widths) else abs(bounds[0]) / 10
    places = max(math.ceil(-math.log10(scale / 5)), 0) if scale else 0
    rounded = [b if float(f"{b:.3g}") == b else round(b, places) + 0.0 for b in bounds]  # 18.5 stays as it is
    shown = show_values(bounds, True) if is_date else [f"{number:.15g}" for number in rounded]
    starts = [text if open_ else f"over {text}" for text, open_ in zip(shown, is_open, strict=True)]
    ends = [f"under {text}" if open_ else text for text, open_ in zip(shown, is_open, strict=True)]
    middle = [
        shown[k] if bounds[k] == bounds[k + 1] else f"{starts[k]} to {ends[k + 1]}"
        for k in range(len(edges) - 1)
    ]
    return [
        ends[0] if is_open[0] else f"up to {ends[0]}",
        *middle,
        f"{starts[-1]} or more" if is_open[-1] else starts[-1],
    ]


def readable_labels(covariate: Covariate) -> list[str]:
    """Return what each code stands for, as text, with any bins `bins_in_words`."""
    ranges = [] if covariate.edges is None else bins_in_words(covariate.edges, covariate.is_date)
    return [*ranges, *map(str, covariate.labels[len(ranges) :])]


def bin_labels(edges: Sequence[float], is_date: bool) -> list[str]:
    """Interval notation, in the fewest digits that tell the edges apart and misplace no round number."""
    bounds, is_open = _bounds(edges)
    if is_date:
        shown = show_values(bounds, is_date)
    else:
        for digits in range(6, 18):
            shown = [f"{b:.0f}" if b == round(b) and abs(b) < 1e15 else f"{b:.{digits}g}" for b in bounds]
            if len(set(shown)) == len(set(bounds)):
                break
    if not edges:
        return ["any"]
    labels = [f"{'<' if is_open[0] else '<='} {shown[0]}"]
    for low, high in pairwise(range(len(edges))):
        interval = f"{'[' if is_open[low] else '('}{shown[low]}, {shown[high]}{')' if is_open[high] else ']'}"
        labels.append(shown[low] if bounds[low] == bounds[high] else interval)
    return [*labels, f"{'>=' if is_open[-1] else '>'} {shown[-1]}"]
