"""The dame-flame package's FLAME, set to follow the paper: no replacement, and an absolute epsilon."""

import contextlib
import io
import math

import numpy as np
import pandas as pd
from dame_flame.flame_dame_helpers import find_pe_for_covar_set
from dame_flame.matching import FLAME

from flamematch.errors import InputError
from flamepaper.baselines.matches import group_effects
from flamepaper.baselines.sample import Sample, require_at_least

RIDGE_PENALTY = 0.1
TINY = 1e-12  # dame-flame's own floor under the error that it divides by


def _as_codes(sample: Sample) -> pd.DataFrame:
    codes = sample.x.astype(np.int64)
    if (codes != sample.x).any() or codes.min() < 0:
        raise InputError("dame-flame needs covariates coded as whole numbers from 0.")
    frame = pd.DataFrame(codes, columns=[str(name) for name in sample.covariates])
    return frame.assign(treated=sample.treated.astype(np.int64), outcome=sample.outcome)


def _relative_stop(holdout: pd.DataFrame, epsilon: float) -> float:
    """dame-flame stops on the rise in PE as a share of the first PE, and reads a share of 0 as "never"."""
    if epsilon == math.inf:
        return 0
    first_pe = find_pe_for_covar_set([holdout], "treated", "outcome", [], "ridge", RIDGE_PENALTY)
    return max(epsilon / max(first_pe, TINY), TINY)


def effects(
    sample: Sample,
    seed: int,
    *,
    holdout: pd.DataFrame | None = None,
    C: float = 0.1,
    epsilon: float = math.inf,
    max_levels: int | None = None,
) -> np.ndarray:
    """`C` and `epsilon` are in the units of PE. `max_levels` stops after that many drops."""
    if not isinstance(holdout, pd.DataFrame):
        raise InputError("The baseline 'dame_flame' needs the setting 'holdout', a DataFrame.")
    require_at_least(0, C=C, epsilon=epsilon, max_levels=max_levels)
    training = _as_codes(Sample.from_frame(holdout, sample.covariates))
    model = FLAME(
        alpha=RIDGE_PENALTY,
        repeats=False,
        verbose=0,
        early_stop_pe=_relative_stop(training, epsilon),
        early_stop_iterations=math.inf if max_levels is None else max_levels,
        want_pe=True,
    )
    model.fit(training)
    # It prints even at verbose=0, and leaves NumPy raising on every floating-point warning.
    with contextlib.redirect_stdout(io.StringIO()), np.errstate():
        matched = model.predict(_as_codes(sample), C=C)

    groups = np.full(len(sample), -1)
    for number, rows in enumerate(model.units_per_group):
        groups[rows] = number
    # It keeps the matches of the level that its stop rule rejects; the paper's FLAME does not.
    levels = (matched.to_numpy(object) == "*").sum(axis=1)
    groups[matched.index[levels >= len(model.pe_each_iter)]] = -1
    return group_effects(sample, groups)
