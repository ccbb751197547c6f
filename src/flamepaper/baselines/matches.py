"""Turning pairs or groups into one effect per row."""

import numpy as np
import pandas as pd

from flamepaper.baselines.sample import Sample

Pairs = tuple[np.ndarray, np.ndarray]  # row numbers of treated units, and of their controls


def pair_effects(sample: Sample, pairs: Pairs) -> np.ndarray:
    """Give each pair's difference in outcome to both members; a unit in several pairs gets their mean."""
    treated_rows, control_rows = pairs
    differences = sample.outcome[treated_rows] - sample.outcome[control_rows]
    by_row = pd.Series(np.tile(differences, 2)).groupby(np.concatenate(pairs)).mean()
    return by_row.reindex(range(len(sample))).to_numpy(copy=True)


def group_effects(sample: Sample, groups: np.ndarray) -> np.ndarray:
    """Give each group's difference in mean outcome to its members; NaN for one arm alone or for group -1."""
    labels = np.where(groups < 0, np.nan, groups)
    treated, control = (
        pd.Series(sample.outcome).where(arm).groupby(labels).transform("mean").to_numpy()
        for arm in (sample.treated, ~sample.treated)
    )
    return treated - control


def number_rows(values: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a matrix from 0, in order of first appearance."""
    frame = pd.DataFrame(values)
    return frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()
