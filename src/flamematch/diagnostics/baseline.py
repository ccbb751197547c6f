"""The baseline characteristics as a paper shows them: one row for a number, and one for a yes-or-no covariate."""

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.plan import RARE_LABEL
from flamematch.core.words import in_reading_order
from flamematch.diagnostics.balance import category_totals, compared, is_rare, mean_rows, share_rows
from flamematch.diagnostics.similarity import number_term
from flamematch.inference.sample import IS_ELIGIBLE, IS_TREATED, MatchedSample, once

# With this many different numbers, a covariate that was not binned is still shown by its mean. Fewer are often codes.
_MIN_FOR_A_MEAN = 8
_QUARTILES = np.array([0.25, 0.5, 0.75])


@once
def baseline_rows(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return each mean or share that a baseline table or a Love plot shows, as `compared` lays them out.

    A covariate's rare categories share one row.
    """
    totals = category_totals(sample)
    means = mean_rows(sample, estimand)
    blocks = []
    is_shown = []
    for j, covariate in enumerate(sample.plan.covariates):
        labels = [str(label) for label in covariate.labels]
        has_missing = covariate.missing_code is not None
        rare = is_rare(sample, j)
        order = [k for k in in_reading_order(labels) if not rare[k]]
        has_mean = j in means and (
            covariate.edges is not None or len(labels) - has_missing >= _MIN_FOR_A_MEAN
        )
        if has_mean and number_term(sample.record, j) is not None:
            blocks.append(means[j])
            is_shown += [True, *(k == covariate.missing_code for k in order), False]
        else:
            has_rare = bool(totals["rows"][j][rare].any())
            is_pair = len(order) == 2 and not (has_missing or has_rare)  # the first only mirrors the second
            is_shown += [*(not is_pair or k == order[1] for k in order), has_rare]
        before, after = (
            np.vstack([totals[name][j][order], totals[name][j][rare].sum(axis=0)])
            for name in ("before", estimand)
        )
        blocks.append(share_rows(j, [*(labels[k] for k in order), RARE_LABEL], before, after))
    return compared(blocks, estimand)[is_shown].reset_index(drop=True)


@once
def quartiles(sample: MatchedSample, estimand: str, j: int) -> dict[str, np.ndarray]:
    """Return a number's three quartiles for `treated_` and `control_`, each `before` and `after` matching.

    Each is the value at which the cumulative weight passes that share, or the middle of the two between which it
    equals it (Hyndman and Fan's type 2). This fetches the column.
    """
    number = number_term(sample.record, j)
    assert number is not None
    terms = {
        "value": number,
        "arm": IS_TREATED,
        "before": sample.weighted(IS_ELIGIBLE),
        "after": sample.weight(estimand),
    }
    rows = joined(sample.weighted_units.chunks(terms), keeps_index=False).sort_values("value")
    found = {}
    for arm, name in enumerate(("control", "treated")):
        for when in ("before", "after"):
            some = rows[(rows["arm"] == arm) & (rows[when] > 0) & np.isfinite(rows["value"])]
            shares = some[when].cumsum().to_numpy() / (some[when].sum() or 1)
            values = np.append(some["value"], np.nan)  # for an arm with nobody
            either_side = [values[np.searchsorted(shares, _QUARTILES + slack)] for slack in (-1e-10, 1e-10)]
            found[f"{name}_{when}"] = np.mean(either_side, axis=0)
    return found
