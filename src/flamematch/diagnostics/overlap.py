"""How the propensity score is distributed in each arm, before and after matching."""

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.terms import Term
from flamematch.diagnostics.analysis_rows import analysis_rows
from flamematch.diagnostics.flow import ARMS, crude_means
from flamematch.errors import InputError
from flamematch.inference.sample import IS_ELIGIBLE, IS_TREATED, MatchedSample, once

_FINE_BINS = 10_000  # in which the scores are summed, to be merged as their range needs
_SHOWN_BINS = 30
_MIN_IN_ARM = 5


@once
def own_propensity(sample: MatchedSample) -> Term | None:
    """Return the propensity score that the method fitted, if it did."""
    return sample.method.unit_columns(sample)[1].get("propensity")


@once
def overlap_table(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return a row for each bin of the score, from `low` to `high`, with the share of each arm that lies in it.

    The shares are `treated_` and `control_`, each `before` and `after` matching.
    """
    weights = {"before": sample.weighted(IS_ELIGIBLE), "after": sample.weight(estimand)}
    score = own_propensity(sample)
    if score is None:
        sums = _sums_by_new_score(sample, weights)
    else:
        position = (score * _FINE_BINS).where(IS_ELIGIBLE * score.is_finite(), 0)
        sums = sample.weighted_units.totals(weights, {"arm": IS_TREATED, "bin": position.floor()})
    sums = sums[sums["before"] > 0]
    fine_bins = sums["bin"].clip(upper=_FINE_BINS - 1).to_numpy()
    first = fine_bins.min()
    width = (fine_bins.max() - first) // _SHOWN_BINS + 1
    bins = (fine_bins - first) // width
    lows = (first + width * np.arange(bins.max() + 1)) / _FINE_BINS
    table = pd.DataFrame({"low": lows, "high": lows + width / _FINE_BINS})
    for arm, name in enumerate(ARMS):
        for when in weights:
            totals = np.bincount(bins, sums[when] * (sums["arm"] == arm))
            table[f"{name}_{when}"] = totals / (totals.sum() or 1)
    return table


def _sums_by_new_score(sample: MatchedSample, weights: dict[str, Term]) -> pd.DataFrame:
    """Fit a propensity score for the plot alone, and return the rows' weights with its fine bins."""
    rows = analysis_rows(sample)
    drawn = np.bincount(rows.treated.astype(int), minlength=2)
    if drawn.min() < _MIN_IN_ARM or rows.clusters.max() == 0:
        raise InputError(
            f"A propensity score needs {_MIN_IN_ARM} units in each arm, and more than one cluster."
        )
    scores = rows.propensity_scores(sample.record.settings["seed"])
    # The arms of a large table are sampled at different rates, which multiplies the odds by their ratio.
    rates = drawn / crude_means(sample)["n"].to_numpy()
    odds = scores / (1 - scores) * rates[0] / rates[1]
    sums = joined(sample.weighted_units.chunks(weights)).take(rows.frame["unit"]).fillna(0)
    return sums.assign(arm=rows.treated.astype(int), bin=(_FINE_BINS * odds / (1 + odds)).astype(int))
