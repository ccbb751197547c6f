"""Kernels that find the cells with equal keys, and turn those that hold both arms into groups."""

import numpy as np

from flamematch.compiling import kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_HAS_UNMATCHED = 4  # beside the bits 1 (has a control) and 2 (has a treated unit)
_IS_GROUP = 7
_FOLLOWS = 8


@kernel
def find_leaders(
    keys: np.ndarray,
    mask: np.ndarray,
    weights: np.ndarray,
    hashes: np.ndarray,
    tags: np.ndarray,
    bounds: np.ndarray,
    first_part: int,
    last_part: int,
    leaders: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Of cells that agree on `mask`, the first leads. `marks` starts at 0, and a lone cell's stays so."""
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
                            leaders[cell], marks[cell] = leader, _FOLLOWS
                            marks[leader] |= (1 + (tags[place] & 1)) | (1 + (tags[other] & 1))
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
    leaders: np.ndarray,
    marks: np.ndarray,
    merges: bool,
    replaces: bool,
    first_group: int,
    fates: np.ndarray,
) -> tuple[int, int, int, int]:
    """Record the new groups, and close up the cells that remain, in place.

    A row's fate is its group, or -1 if unmatched, or -2 - r once its cell has merged into row r's. Afterwards
    `leaders` holds each cell's new group, or a negative number. Returns the counts of the cells that remain,
    the new groups, and the treated and control units newly matched.
    """
    n_left = np.uint64(0)
    n_groups = treated = control = 0
    for cell in range(np.uint64(len(rows))):
        mark, weight, row = marks[cell], weights[cell], rows[cell]
        if mark == _FOLLOWS:
            destination = leaders[np.uint32(leaders[cell])]
        elif mark == _IS_GROUP:
            destination = first_group + n_groups
            n_groups += 1
        else:
            destination = -1 - np.int64(n_left)
        leaders[cell] = destination
        if destination >= 0:
            if weight:
                fates[row] = destination
                treated += weight * arms[cell]
                control += weight * (1 - arms[cell])
            if not replaces:
                continue
            weight = 0
        elif merges and mark == _FOLLOWS:
            weights[-1 - destination] += weight
            fates[row] = -2 - np.int64(rows[-1 - destination])
            continue
        for w in range(keys.shape[1]):
            keys[n_left, w] = keys[cell, w]
        arms[n_left], weights[n_left], rows[n_left] = arms[cell], weight, row
        n_left += np.uint64(1)
    return np.int64(n_left), n_groups, treated, control


@kernel
def resolve_fates(fates: np.ndarray) -> None:
    """Give each merged row the fate of the row it merged into, which always comes before it."""
    for row in range(len(fates)):
        if fates[row] < -1:
            fates[row] = fates[-2 - fates[row]]
