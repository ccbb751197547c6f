"""One linear regression an arm; the effect is the difference of their predictions."""

import numpy as np
from sklearn.linear_model import LinearRegression

from flamepaper.baselines.sample import Sample


def effects(sample: Sample, seed: int) -> np.ndarray:
    treated, control = (
        LinearRegression().fit(sample.x[arm], sample.outcome[arm]).predict(sample.x)
        for arm in (sample.treated, ~sample.treated)
    )
    return treated - control
