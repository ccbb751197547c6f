"""Whole columns of small random codes, drawn quickly, for the simulated data sets."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

_SIDES = 2**16


def tail(first: float, count: int, ratio: float) -> list[float]:
    """Weights for `count` ever rarer codes, each `ratio` times the one before."""
    return [first * ratio**step for step in range(count)]


class Dice:
    """A seeded source of columns with `rows` entries. Weights need not sum to one."""

    def __init__(self, rows: int, seed: int) -> None:
        self._rows = rows
        self._rng = np.random.default_rng(seed)

    def chance(self, probability: float | np.ndarray) -> np.ndarray:
        """True with the given probability, which may differ by row."""
        return self._rng.random(self._rows, np.float32) < probability

    def trait(self) -> np.ndarray:
        """A hidden standard normal quantity, through which columns depend on each other."""
        return self._rng.standard_normal(self._rows, np.float32)

    def pick(self, *weights: float) -> np.ndarray:
        """Codes from 0, in proportion to their weights."""
        # Looking up a 16-bit roll is several times faster than Generator.choice.
        edges = np.round(_cumulative(weights) * _SIDES).astype(int)
        faces = np.repeat(np.arange(len(weights), dtype=np.uint8), np.diff(edges, prepend=0))
        return faces[self._rng.integers(_SIDES, size=self._rows, dtype=np.uint16)]

    def pick_where(self, applies: np.ndarray, *weights: float) -> np.ndarray:
        """Codes from 1 where the question applies, and 0 elsewhere."""
        return (self.pick(*weights) + 1) * applies

    def graded(self, trait: np.ndarray, correlation: float, *weights: float) -> np.ndarray:
        """Ordered codes from 0, cut from a normal variable with this correlation to `trait`."""
        score = correlation * trait + (1 - correlation**2) ** 0.5 * self.trait()
        codes = np.zeros(self._rows, np.uint8)
        for cut in ndtri(_cumulative(weights)[:-1]).astype(np.float32):
            codes += score > cut
        return codes


def _cumulative(weights: Sequence[float]) -> np.ndarray:
    return np.cumsum(weights) / sum(weights)
