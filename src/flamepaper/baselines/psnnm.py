"""One-to-one propensity score matching by the pymatch package, adapted to run on current pandas."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from pymatch.Matcher import Matcher

from flamepaper.baselines.matches import pair_effects
from flamepaper.baselines.sample import Sample


class _AppendableFrame(pd.DataFrame):
    """Supplies the `append` that pymatch calls and pandas 2 removed, without patching pandas itself."""

    @property
    def _constructor(self) -> type["_AppendableFrame"]:
        return _AppendableFrame

    def append(self, other: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(pd.concat([self, other]))


class _Matcher(Matcher):
    @staticmethod
    def _scores_to_accuracy(model: Any, design: pd.DataFrame, treated: pd.DataFrame) -> float:
        # Only ever printed, but the original compares a frame with a list, which now raises.
        return float(np.mean((model.predict(design) >= 0.5) == treated.iloc[:, 0]))


@contextlib.contextmanager
def _contained() -> Iterator[None]:
    """pymatch prints, resizes all later figures and picks its one match with NumPy's global generator."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        with contextlib.redirect_stdout(io.StringIO()), matplotlib.rc_context():
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def effects(sample: Sample, seed: int) -> np.ndarray:
    # pymatch pastes column names into a formula, so it gets names that are safe there.
    frame = _AppendableFrame(sample.x).add_prefix("x").assign(treated=sample.treated.astype(int))
    with _contained():
        matcher = _Matcher(frame[sample.treated], frame[~sample.treated], yvar="treated")
        matcher.fit_scores(balance=False)
        matcher.predict_scores()
        matcher.match(method="min", nmatches=1)
    # pymatch numbers the treated first, then the controls, and lists each treated unit before its control.
    original_rows = np.argsort(~sample.treated, kind="stable")
    rows = original_rows[matcher.matched_data["record_id"]]
    return pair_effects(sample, (rows[0::2], rows[1::2]))
