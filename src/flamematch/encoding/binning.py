"""Chooses and names the bins of a continuous covariate."""

import math
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from flamematch.errors import InputError
from flamematch.options import check_whole, is_number

DEFAULT_BINS = 4
MOST_BINS = 1_000
_SKETCH_SIZE = 2_001


def sketch_ranks(present: int) -> np.ndarray:
    """Evenly spaced ranks whose values stand for a whole column, so that a database need not send it."""
    points = min(present, _SKETCH_SIZE)
    return np.arange(points) * (present - 1) // max(points - 1, 1)


def checked_request(name: Hashable, request: Any) -> int | tuple[float, ...] | None:
    """What the user asked for one column: a count, rising edges, or None for no binning."""
    if request is None or request is False:
        return None
    if isinstance(request, str) or not isinstance(request, Iterable):
        check_whole(f"bins for {name!r}", request, 2)
        if int(request) > MOST_BINS:
            raise InputError(f"bins for {name!r} is {request:,}; the most is {MOST_BINS:,}.")
        return int(request)
    given = list(request)
    rising = all(map(is_number, given)) and all(low < high for low, high in pairwise(given))
    edges = tuple(float(edge) for edge in given if math.isfinite(edge)) if rising else ()
    if not 0 < len(edges) < MOST_BINS:
        raise InputError(
            f"The bin edges for {name!r} must be 1 to {MOST_BINS - 1} rising numbers, not {given}."
        )
    return edges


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
    return tuple(edges[below != np.append(below[1:], -1)].tolist())


def bin_labels(edges: Sequence[float], is_date: bool) -> list[str]:
    """Interval notation, in the fewest digits that tell the edges apart and misplace no round number."""
    # An edge one step below a round number says "below that number".
    is_open = [
        len(repr(math.nextafter(edge, math.inf))) + 3 < len(repr(edge)) or edge == -5e-324 for edge in edges
    ]
    bounds = [
        math.nextafter(e, math.inf) + 0.0 if open_ else e for e, open_ in zip(edges, is_open, strict=True)
    ]
    if is_date:
        moments = (datetime(1970, 1, 1) + timedelta(seconds=bound) for bound in bounds)
        shown = [moment.isoformat(" ").removesuffix(" 00:00:00") for moment in moments]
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
