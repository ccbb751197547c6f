"""Kernels that find the cells with equal keys, and turn those that hold both arms into groups.

A row's fate is its group, or -1 while it is unmatched, or -2 - r once its cell has merged into row r's.
"""

import numpy as np

from flamematch.compiling import kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
# Of cells with equal keys the first leads. Its mark has the bit 1 for a control, 2 for a treated unit, and:
_HAS_UNMATCHED = 4
IN_GROUP = 7
_FOLLOWS = 8  # the marks of the other cells
_MERGED = 9


@kernel
def find_leaders(
    keys: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    mask: np.ndarray,
    hashes: np.ndarray,
    tags: np.ndarray,
    bounds: np.ndarray,
    first_part: int,
    last_part: int,
    merges: bool,
    leaders: np.ndarray,
    marks: np.ndarray,
    fates: np.ndarray,
) -> None:
    """Mark the cells that agree on `mask`, over some partitions. `marks` starts at 0, and a lone cell's stays so."""
    for part in range(first_part, last_part):
        size, bits = 0, 4
        for span in range(len(bounds)):
            size += bounds[span, part + 1] - bounds[span, part]
        while 1 << bits < 4 * size:
            bits += 1
        table = np.zeros(1 << bits, np.uint32)  # one more than a leader's place; 0 is empty
        last_slot, shift = np.uint64((1 << bits) - 1), np.uint64(64 - bits)
        for span in range(len(bounds)):
            for place in range(np.uint64(bounds[span, part]), np.uint64(bounds[span, part + 1])):
                slot = (hashes[place] * _SPREAD) >> shift
                while table[slot]:
                    other = table[slot] - np.uint32(1)
                    if hashes[other] == hashes[place]:
                        cell, leader = tags[place] >> np.uint32(1), tags[other] >> np.uint32(1)
                        differs = np.uint64(0)
                        for w in range(len(mask)):
                            differs |= (keys[cell, w] ^ keys[leader, w]) & mask[w]
                        if not differs:
                            arm, leading_arm = tags[place] & 1, tags[other] & 1
                            if merges and arm == leading_arm:
                                weights[leader] += weights[cell]
                                marks[cell], fates[rows[cell]] = _MERGED, -2 - np.int64(rows[leader])
                            else:
                                marks[cell], leaders[cell] = _FOLLOWS, leader
                                marks[leader] |= (1 + arm) | (1 + leading_arm)
                                if weights[cell] or weights[leader]:
                                    marks[leader] |= _HAS_UNMATCHED
                            break
                    slot = (slot + np.uint64(1)) & last_slot
                else:
                    table[slot] = place + np.uint64(1)


@kernel
def settle(
    keys: np.ndarray,
    arms: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    start: int,
    stop: int,
    replaces: bool,
    leaders: np.ndarray,
    marks: np.ndarray,
    fates: np.ndarray,
) -> tuple[np.uint64, int, int]:
    """Over one span, record the new matches and close up the cells that remain.

    A cell that leads a group has the group's number in `leaders`; the others in the group get it too, and
    the mark. Returns where the remaining cells end, and the treated and control units newly matched.
    """
    end = np.uint64(start)
    treated = control = 0
    for cell in range(np.uint64(start), np.uint64(stop)):
        if marks[cell] >= IN_GROUP:
            if marks[cell] == _MERGED:
                continue
            if marks[cell] == _FOLLOWS and marks[leaders[cell]] == IN_GROUP:
                marks[cell], leaders[cell] = IN_GROUP, leaders[leaders[cell]]
            if marks[cell] == IN_GROUP:
                if weights[cell]:
                    fates[rows[cell]] = leaders[cell]
                    treated += weights[cell] * arms[cell]
                    control += weights[cell] * (1 - arms[cell])
                    weights[cell] = 0
                if not replaces:
                    continue
        if end != cell:
            for w in range(keys.shape[1]):
                keys[end, w] = keys[cell, w]
            arms[end], weights[end], rows[end] = arms[cell], weights[cell], rows[cell]
        end += np.uint64(1)
    return end, treated, control


@kernel
def resolve_fates(fates: np.ndarray) -> None:
    """Give each merged row the fate of the row it merged into, which always comes before it."""
    for row in range(len(fates)):
        if fates[row] < -1:
            fates[row] = fates[-2 - fates[row]]
