"""Finding nearest neighbours, and turning pairs or groups into one effect per row."""

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from flamepaper.baselines.sample import Sample

Pairs = tuple[np.ndarray, np.ndarray]  # row numbers of treated units, and of their controls


def nearest_pairs(points: np.ndarray, treated: np.ndarray) -> Pairs:
    """Pair each treated unit with its nearest control, with replacement."""
    treated_rows, control_rows = np.flatnonzero(treated), np.flatnonzero(~treated)
    # Of identical controls only the first competes, so the search order cannot decide between them.
    control_rows = control_rows[~pd.DataFrame(points[control_rows]).duplicated().to_numpy()]
    search = NearestNeighbors(n_neighbors=1).fit(points[control_rows])
    return treated_rows, control_rows[search.kneighbors(points[treated_rows], return_distance=False)[:, 0]]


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
