"""Kernels that find the cells with equal keys, and turn those that hold both arms into groups.

Without replacement a matched cell is removed. With it, a matched unit stays in its cell and can join later groups.
"""

from typing import NamedTuple

import numpy as np

from flamematch.core.compiling import kernel
from flamematch.core.workers import Span
from flamematch.engines.bit.hashing import Partitions

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
# Of cells with equal keys the first leads. Its mark has the bit 1 for a control, 2 for a treated unit, and:
_HAS_UNMATCHED = 4
IN_GROUP = 7
_FOLLOWS = 8  # the marks of the other cells
_MERGED = 9


class Cells(NamedTuple):
    keys: np.ndarray
    arms: np.ndarray
    unmatched: np.ndarray  # how many of its units are
    rows: np.ndarray  # the first that the cell holds; with replacement, all the eligible rows


class Links(NamedTuple):
    marks: np.ndarray  # by cell
    leaders: np.ndarray  # by cell: the one that it follows
    row_groups: np.ndarray  # by row: -1 while unmatched, and -2 - r once its cell has merged into row r's


@kernel
def find_leaders(
    cells: Cells, mask: np.ndarray, merges: bool, links: Links, parts: Partitions, part_span: Span
) -> None:
    """Mark the cells that agree on `mask`, over some partitions. `marks` starts at 0, and a lone cell's stays so."""
    keys, unmatched, rows = cells.keys, cells.unmatched, cells.rows
    marks, leaders, row_groups = links
    hashes, tags, bounds = parts
    for part in range(part_span[0], part_span[1]):
        size = 0
        bits = 4
        for span in range(len(bounds)):
            size += bounds[span, part + 1] - bounds[span, part]
        while 1 << bits < 4 * size:
            bits += 1
        table = np.zeros(1 << bits, np.uint32)  # one more than a leader's place; 0 is empty
        last_slot = np.uint64((1 << bits) - 1)
        shift = np.uint64(64 - bits)
        for span in range(len(bounds)):
            for place in range(np.uint64(bounds[span, part]), np.uint64(bounds[span, part + 1])):
                slot = (hashes[place] * _SPREAD) >> shift
                while table[slot]:
                    other = table[slot] - np.uint32(1)
                    if hashes[other] == hashes[place]:
                        cell = tags[place] >> np.uint32(1)
                        leader = tags[other] >> np.uint32(1)
                        differs = np.uint64(0)
                        for w in range(len(mask)):
                            differs |= (keys[cell, w] ^ keys[leader, w]) & mask[w]
                        if not differs:
                            arm = tags[place] & 1
                            leading_arm = tags[other] & 1
                            if merges and arm == leading_arm:
                                unmatched[leader] += unmatched[cell]
                                marks[cell] = _MERGED
                                row_groups[rows[cell]] = -2 - np.int64(rows[leader])
                            else:
                                marks[cell] = _FOLLOWS
                                leaders[cell] = leader
                                marks[leader] |= (1 + arm) | (1 + leading_arm)
                                if unmatched[cell] or unmatched[leader]:
                                    marks[leader] |= _HAS_UNMATCHED
                            break
                    slot = (slot + np.uint64(1)) & last_slot
                else:
                    table[slot] = place + np.uint64(1)


@kernel
def settle(cells: Cells, links: Links, span: Span) -> tuple[Span, int, int]:
    """Without replacement: over one span, record the new matches and close up the cells that remain.

    A cell that leads a group has the group's number in `leaders`; the others get it too, and the mark.
    Returns the span of the remaining cells, and the treated and control units newly matched.
    """
    keys, arms, unmatched, rows = cells
    marks, leaders, row_groups = links
    start, stop = span
    end = np.uint64(start)
    treated = control = 0
    for cell in range(np.uint64(start), np.uint64(stop)):
        if marks[cell] >= IN_GROUP:
            if marks[cell] == _MERGED:
                continue
            if marks[cell] == _FOLLOWS and marks[leaders[cell]] == IN_GROUP:
                marks[cell] = IN_GROUP
                leaders[cell] = leaders[leaders[cell]]
            if marks[cell] == IN_GROUP:
                row_groups[rows[cell]] = leaders[cell]
                treated += unmatched[cell] * arms[cell]
                control += unmatched[cell] * (1 - arms[cell])
                continue
        if end != cell:
            for w in range(keys.shape[1]):
                keys[end, w] = keys[cell, w]
            arms[end] = arms[cell]
            unmatched[end] = unmatched[cell]
            rows[end] = rows[cell]
        end += np.uint64(1)
    return (start, int(end)), treated, control


@kernel
def resolve_merged(row_groups: np.ndarray) -> None:
    """Give each merged row the group of the row it merged into, which always comes before it."""
    for row in range(len(row_groups)):
        if row_groups[row] < -1:
            row_groups[row] = row_groups[-2 - row_groups[row]]


@kernel
def number_groups(
    cells: Cells, sizes: np.ndarray, links: Links, least: int, first_group: int, groups: np.ndarray
) -> tuple[int, int, int, int]:
    """With replacement: give each cell its group, or -1. The units of a group are then no longer unmatched.

    Returns the treated and control units newly matched, the number of groups, and that of their members.
    """
    _, arms, unmatched, _ = cells
    marks, leaders, _ = links
    held = np.zeros((len(marks) if least > 1 else 0, 2), np.int32)
    for cell in range(len(held)):
        held[leaders[cell] if marks[cell] == _FOLLOWS else cell, arms[cell]] += sizes[cell]
    n_groups = 0
    for cell in range(len(marks)):
        group = -1
        if marks[cell] == _FOLLOWS:
            group = groups[leaders[cell]]
        elif marks[cell] == IN_GROUP and (least == 1 or min(held[cell, 0], held[cell, 1]) >= least):
            group = first_group + n_groups
            n_groups += 1
        groups[cell] = group
    treated = control = n_members = 0
    for cell in range(len(marks)):  # in products, since a branch would be mispredicted
        n_members += sizes[cell] * (groups[cell] >= 0)
        new = unmatched[cell] * (groups[cell] >= 0)
        treated += new * arms[cell]
        control += new * (1 - arms[cell])
        unmatched[cell] -= new
    return treated, control, n_groups, n_members


@kernel
def list_members(
    cells: Cells, cell_of: np.ndarray, groups: np.ndarray, members: np.ndarray, row_groups: np.ndarray
) -> None:
    """Fill the two rows of `members` with the group and the unit of each membership.

    A unit that had no group in `row_groups` gets this one.
    """
    i = end = np.uint64(0)
    # Each row is written, and kept only if it has a group, so that there is no branch to mispredict.
    while end < members.shape[1]:
        group = groups[cell_of[i]]
        members[0, end] = group
        members[1, end] = cells.rows[i]
        end += np.uint64(group >= 0)
        i += np.uint64(1)
    for k in range(members.shape[1]):
        row = np.uint32(members[1, k])
        row_groups[row] = members[0, k] if row_groups[row] < 0 else row_groups[row]


@kernel
def merge_cells(cells: Cells, sizes: np.ndarray, links: Links, cell_of: np.ndarray) -> int:
    """With replacement: close the cells up, leaving one for each key and arm, and count them."""
    keys, arms, unmatched, _ = cells
    marks, leaders, _ = links
    places = np.empty(len(marks), np.uint32)
    # For each leader, the place of the cell with its key and the other arm. That place is never 0.
    opposites = np.zeros(len(marks), np.uint32)
    end = np.uint32(0)
    for cell in range(len(marks)):
        place = end
        if marks[cell] == _FOLLOWS:
            leader = leaders[cell]
            if arms[places[leader]] == arms[cell]:
                place = places[leader]
            elif opposites[leader]:
                place = opposites[leader]
            else:
                opposites[leader] = end
        places[cell] = place
        if place == end:
            for w in range(keys.shape[1]):
                keys[end, w] = keys[cell, w]
            arms[end] = arms[cell]
            unmatched[end] = unmatched[cell]
            sizes[end] = sizes[cell]
            end = np.uint32(end + 1)
        else:
            unmatched[place] += unmatched[cell]
            sizes[place] += sizes[cell]
    for i in range(len(cell_of)):
        cell_of[i] = places[cell_of[i]]
    return int(end)
