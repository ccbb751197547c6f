"""Optimal and full matching on one score, by dynamic programs over the sorted units, with no matrix of distances.

On a line, two pairs that cross can be uncrossed at no cost and within the same caliper. So some best matching keeps
the units' order (Karp and Li 1975), and time and memory grow with the units, not with their pairs.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from flamematch.methods.nearest.tie_breaking import repeat_numbers

# In full matching each pair costs this share of the largest distance besides its own. Of equally good matchings, that
# picks the one with the most sets, so that tied units are spread over many.
EDGE_COST = 1e-11
_MAX_COPIES = 20_000_000  # of the treated, for a ratio above 1


class Edges(NamedTuple):
    """Pairs of a treated unit and a control, by their places, with the distance between them."""

    treated: np.ndarray
    controls: np.ndarray
    lengths: np.ndarray


def assign(treated: np.ndarray, controls: np.ndarray, width: float, ratio: int) -> Edges | None:
    """Return what `optimal.assign` would for these scores, where no pair may differ by more than `width`.

    Return None where controls run short, so that one unit's second control would be another's only one. Serving every
    unit first then needs the general solver.
    """
    first = _pairs(treated, controls, width)
    if ratio == 1 or len(first.controls) == len(controls):
        return first
    ratio = min(ratio, len(controls))
    if len(treated) * ratio > _MAX_COPIES:
        return None
    of_copies = _pairs(np.tile(treated, ratio), controls, width)
    edges = of_copies._replace(treated=of_copies.treated % len(treated))
    return edges if len(np.unique(edges.treated)) == len(first.treated) else None


def _pairs(treated: np.ndarray, controls: np.ndarray, width: float) -> Edges:
    """Return the most pairs that the caliper allows, of the least total distance.

    No unmatched unit lies between the two units of a pair, since it would be nearer to one of them. So the matched
    units form blocks of consecutive units with as many of each arm, which are paired in order.
    """
    scores = np.concatenate([treated, controls])
    order = np.argsort(scores, kind="stable")
    scores = scores[order]
    is_treated = order < len(treated)
    starts = _block_starts(scores, is_treated, width)
    signed = np.append(0, np.where(is_treated, scores - scores[0], scores[0] - scores).cumsum())
    lengths = np.abs(signed[1:] - signed[starts]).tolist()

    # Of the first so many units, the most that can be matched and their least total distance.
    matched = [0] * (len(scores) + 1)
    totals = [0.0] * (len(scores) + 1)
    for stop, start in enumerate(starts.tolist(), 1):
        matched[stop], totals[stop] = matched[stop - 1], totals[stop - 1]
        if start >= 0:
            n_matched = matched[start] + stop - start
            total = totals[start] + lengths[stop - 1]
            if n_matched > matched[stop] or (n_matched == matched[stop] and total < totals[stop]):
                matched[stop], totals[stop] = n_matched, total

    is_matched = np.zeros(len(scores), bool)
    stop = len(scores)
    while stop:
        if (matched[stop], totals[stop]) == (matched[stop - 1], totals[stop - 1]):
            stop -= 1
        else:
            is_matched[starts[stop - 1] : stop] = True
            stop = int(starts[stop - 1])
    rows = order[is_matched & is_treated]
    columns = order[is_matched & ~is_treated] - len(treated)
    return Edges(rows, columns, np.abs(treated[rows] - controls[columns]))


def _block_starts(scores: np.ndarray, is_treated: np.ndarray, width: float) -> np.ndarray:
    """Return, for each sorted unit, the start of the shortest block that ends with it; or -1 if the caliper bars it.

    Blocks nest as brackets do, so a stack finds them. Within a block, a unit of the arm that comes first is paired
    with the unit of the other arm that stands as many places ahead as there are units of its own arm waiting.
    """
    starts = np.full(len(scores), -1)
    for opens in (is_treated, ~is_treated):
        others = np.append(0, np.cumsum(~opens))
        in_reach = others[np.searchsorted(scores, scores + width, side="right")] - others[:-1]
        depths = np.cumsum(np.where(opens, 1, -1))
        # A block that starts above this depth has no more units waiting here than this one can reach.
        floors = (depths - in_reach).tolist()
        stack: list[int] = []
        for place, (is_opening, depth) in enumerate(zip(opens.tolist(), depths.tolist(), strict=True)):
            if is_opening:
                stack.append(place)
            elif stack:
                start = stack.pop()
                if depth >= floors[start]:
                    starts[place] = start
                if stack and floors[start] > floors[stack[-1]]:
                    floors[stack[-1]] = floors[start]
    return starts


def cover(treated: np.ndarray, controls: np.ndarray, width: float) -> Edges:
    """Return what `optimal.cover` would for these scores, where no pair may differ by more than `width`.

    A run is a stretch of sorted units of one arm. Pairing two units saves anything only if their runs are adjacent,
    and saves most for those nearest to the boundary. So all that is chosen is how many pairs cross each boundary.
    """
    _, of_treated = _nearest(treated, controls)
    _, of_controls = _nearest(controls, treated)
    reach = np.concatenate([of_treated, of_controls])
    units = np.flatnonzero(reach <= width)
    if len(units) == 0:
        return Edges(units, units, np.empty(0))
    scores = np.concatenate([treated, controls])
    units = units[np.argsort(scores[units], kind="stable")]
    is_treated = units < len(treated)
    boundaries = np.flatnonzero(is_treated[1:] != is_treated[:-1]) + 1
    counts = _crossings(scores[units], reach[units], boundaries, width)

    crossed = np.repeat(boundaries, counts)
    rights = crossed + repeat_numbers(crossed)
    ends = np.sort([units[rights - np.repeat(counts, counts)], units[rights]], axis=0)
    others = np.setdiff1d(units, ends)
    other_treated = others[others < len(treated)]
    other_controls = others[others >= len(treated)] - len(treated)
    rows = np.concatenate([ends[0], other_treated, _nearest(controls[other_controls], treated)[0]])
    columns = np.concatenate(
        [ends[1] - len(treated), _nearest(treated[other_treated], controls)[0], other_controls]
    )
    return Edges(rows, columns, np.abs(treated[rows] - controls[columns]))


def _crossings(scores: np.ndarray, reach: np.ndarray, boundaries: np.ndarray, width: float) -> np.ndarray:
    """Return the number of pairs across each boundary that saves most, where no unit is in two pairs.

    `reach` is each sorted unit's distance from the nearest of the other arm.
    """
    sizes = np.diff([0, *boundaries, len(scores)]).tolist()
    edge_cost = EDGE_COST * (float(np.ptp(scores)) or 1)
    as_left = (reach + scores + edge_cost).tolist()  # a pair saves as_left of one and as_right of the other
    as_right = (reach - scores).tolist()

    # `best[k]` is the most that is saved so far with at most k pairs across the latest boundary, and `choices[-1][k]`
    # is how many cross it then.
    best = [0.0]
    choices = []
    for boundary, left, right in zip(boundaries.tolist(), sizes, sizes[1:], strict=False):
        before = best
        best = []
        chosen = []
        saved = -before[-1]  # sums are kept near 0, where they round least
        highest, choice = -math.inf, 0
        for k in range(_max_pairs(scores, boundary, min(left, right), width) + 1):
            if k:
                saved += as_left[boundary - k] + as_right[boundary + k - 1]
            total = saved + before[min(left - k, len(before) - 1)]
            if total > highest:
                highest, choice = total, k
            best.append(highest)
            chosen.append(choice)
        choices.append(chosen)

    counts = [0]
    for chosen, right in zip(reversed(choices), reversed(sizes), strict=False):
        counts.append(chosen[min(right - counts[-1], len(chosen) - 1)])
    return np.array(counts[:0:-1], np.int64)


def _max_pairs(scores: np.ndarray, boundary: int, most: int, width: float) -> int:
    """Return how many of the units next to a boundary can be paired across it, in order, within the caliper."""

    def is_barred(k: int) -> bool:
        return bool((scores[boundary : boundary + k] - scores[boundary - k : boundary] > width).any())

    if scores[boundary + most - 1] - scores[boundary - most] <= width:
        return most
    return bisect_left(range(1, most + 1), True, key=is_barred)


def _nearest(scores: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of each score's nearest among the others, and its distance. Equal others are taken in turn."""
    order = np.argsort(others, kind="stable")
    values, firsts, n_equal = np.unique(others[order], return_index=True, return_counts=True)
    above = np.searchsorted(values, scores).clip(max=len(values) - 1)
    below = (above - 1).clip(min=0)
    is_below = np.abs(values[below] - scores) <= np.abs(values[above] - scores)
    nearest = np.where(is_below, below, above)
    places = order[firsts[nearest] + repeat_numbers(nearest) % n_equal[nearest]]
    return places, np.abs(values[nearest] - scores)
