"""Coarsened exact matching: cut each covariate into equal-width bins, then match exactly on the bins."""

import math

import numpy as np

from flamepaper.baselines.matches import group_effects, number_rows
from flamepaper.baselines.sample import Sample, require_at_least


def _coarsen(values: np.ndarray, bins: int) -> np.ndarray:
    inner_edges = np.linspace(values.min(), values.max(), bins + 1)[1:-1]
    return np.digitize(values, inner_edges).astype(np.min_scalar_type(bins))


def effects(sample: Sample, seed: int, *, bins: int | None = None) -> np.ndarray:
    """`bins` is the number of bins a covariate; None is Sturges' rule."""
    require_at_least(1, bins=bins)
    bins = bins or math.ceil(math.log2(len(sample)) + 1)
    coarse = np.column_stack([_coarsen(values, bins) for values in sample.x.T])
    return group_effects(sample, number_rows(coarse))
