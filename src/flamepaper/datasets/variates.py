"""Whole columns of random variates, drawn quickly, for the simulated data sets."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

_RESOLUTION = 2**16


def tail(first: float, count: int, ratio: float) -> list[float]:
    """Weights for `count` ever rarer codes, each `ratio` times the one before."""
    return [first * ratio**step for step in range(count)]


class Variates:
    """A seeded source of columns with `rows` entries. Weights need not sum to one."""

    def __init__(self, rows: int, seed: int) -> None:
        self._rows = rows
        self._rng = np.random.default_rng(seed)

    def bernoulli(self, probability: float | np.ndarray) -> np.ndarray:
        """True with the given probability, which may differ by row."""
        return self._rng.random(self._rows, np.float32) < probability

    def latent(self) -> np.ndarray:
        """A hidden standard normal quantity, through which columns depend on each other."""
        return self._rng.standard_normal(self._rows, np.float32)

    def categorical(self, *weights: float) -> np.ndarray:
        """Codes from 0, in proportion to their weights."""
        # Looking up a 16-bit integer is several times faster than Generator.choice.
        edges = np.round(_cumulative(weights) * _RESOLUTION).astype(int)
        codes = np.repeat(np.arange(len(weights), dtype=np.uint8), np.diff(edges, prepend=0))
        return codes[self._rng.integers(_RESOLUTION, size=self._rows, dtype=np.uint16)]

    def categorical_where(self, applies: np.ndarray, *weights: float) -> np.ndarray:
        """Codes from 1 where the question applies, and 0 elsewhere."""
        return (self.categorical(*weights) + 1) * applies

    def ordinal(self, latent: np.ndarray, correlation: float, *weights: float) -> np.ndarray:
        """Ordered codes from 0, cut from a normal variable with this correlation to `latent`."""
        score = correlation * latent + (1 - correlation**2) ** 0.5 * self.latent()
        codes = np.zeros(self._rows, np.uint8)
        for cut in ndtri(_cumulative(weights)[:-1]).astype(np.float32):
            codes += score > cut
        return codes


def _cumulative(weights: Sequence[float]) -> np.ndarray:
    return np.cumsum(weights) / sum(weights)
