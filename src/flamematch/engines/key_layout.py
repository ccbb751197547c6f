"""Where each covariate's code sits in a key of several words, or in a small table of joint values."""

import math
from collections.abc import Iterable, Sequence

import numpy as np


class KeyLayout:
    """Each covariate has bits of its own within one word, so equal keys mean equal codes at any width."""

    def __init__(self, sizes: Sequence[int], word_bits: int = 64) -> None:
        self.widths = np.array([max(size - 1, 1).bit_length() for size in sizes], np.int64)
        self.words = np.zeros(len(sizes), np.int64)
        self.shifts = np.zeros(len(sizes), np.int64)
        word = used = 0
        for j, width in enumerate(self.widths.tolist()):
            if used + width > word_bits:
                word = word + 1
                used = 0
            self.words[j] = word
            self.shifts[j] = used
            used += width
        self.n_words = word + 1
        self.fields = ((1 << self.widths) - 1).astype(np.uint64) << self.shifts.astype(np.uint64)
        self.tops = self.fields & ~(self.fields >> np.uint64(1))  # the highest bit of each field
        self.top_mask = np.zeros(self.n_words, np.uint64)  # those bits, by word
        np.add.at(self.top_mask, self.words, self.tops)

    def mask(self, covariates: Iterable[int]) -> np.ndarray:
        """For each word, the bits of these covariates."""
        chosen = np.fromiter(covariates, np.int64)
        mask = np.zeros(self.n_words, np.uint64)
        np.add.at(mask, self.words[chosen], self.fields[chosen])
        return mask


def bundled(sizes: Sequence[int], max_cells: int) -> list[dict[int, int]]:
    """The sizes by their positions, in runs of at most twelve whose product is within `max_cells`, or alone."""
    bundles: list[dict[int, int]] = []
    for j, size in enumerate(sizes):
        if not bundles or len(bundles[-1]) == 12 or math.prod(bundles[-1].values()) * size > max_cells:
            bundles.append({})
        bundles[-1][j] = size
    return bundles
