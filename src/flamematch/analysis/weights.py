"""The weights behind an estimand: the user's rows with them, and the sample size that they are worth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from flamematch.analysis.arm_means import weight_terms
from flamematch.engines.protocol import Matches
from flamematch.record import Record
from flamematch.tables import free_name, joined


def effective_sample_size(record: Record, reuse_squares: np.ndarray, estimand: str) -> dict[str, float]:
    """Kish's: the squared sum of an arm's weights over the sum of their squares."""
    a, b = weight_terms(estimand)
    matched = np.array([record.matched_control, record.matched_treated], float)
    reuse = matched[::-1]  # each matched unit shares out 1 among the other arm of its group
    squares = a * matched + 2 * a * b * reuse + b * reuse_squares
    control, treated = ((a * matched + b * reuse) ** 2 / np.where(squares > 0, squares, 1)).tolist()
    return {"treated": treated, "control": control}


def matched_chunks(record: Record, matches: Matches, estimand: str) -> Iterator[pd.DataFrame]:
    """The user's rows that carry weight, followed by our columns."""
    # A connection streams one query at a time, so our few columns are fetched before the rows.
    ours = joined(_our_columns(record, units, estimand) for units in matches.chunks("units"))
    start = 0
    for rows in matches.chunks("rows"):
        part = ours.iloc[start : start + len(rows)]
        start += len(rows)
        chosen = np.flatnonzero(part["weight"].to_numpy() > 0)
        weighted = rows.take(chosen)
        for name, values in part.items():
            weighted[free_name(name, "_match", weighted.columns)] = values.to_numpy()[chosen]
        yield weighted


def _our_columns(record: Record, units: pd.DataFrame, estimand: str) -> pd.DataFrame:
    plan, (a, b) = record.plan, weight_terms(estimand)
    arms, groups = units["treated"].to_numpy(np.int64), units["group"].to_numpy(np.int64)
    columns = {}
    if any(isinstance(value, str) or value != code for value, code in plan.treatment.lookup.items()):
        columns["treated"] = arms
    if plan.outcome.lookup is not None:
        columns["outcome"] = units["outcome"].to_numpy(float)
    weights = np.where(groups >= 0, a[arms] + b[arms] * units["reuse"].to_numpy(float), 0)
    return pd.DataFrame(columns | {"group": groups, "weight": weights})
