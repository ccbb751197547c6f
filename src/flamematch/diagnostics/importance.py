"""The ranking of the covariates, beside how well the matches served each."""

import numpy as np
import pandas as pd

from flamematch.diagnostics.balance import largest_differences
from flamematch.diagnostics.baseline import baseline_rows
from flamematch.inference.sample import MatchedSample, once


@once
def importance_table(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return the table that `Result.importance` describes."""
    record = sample.record
    covariates = record.plan.covariates
    ranking = record.ranking
    matched_on = np.zeros(len(covariates))
    for level in record.levels:
        matched_on[list(level.step.kept)] += level.treated
    imbalances = largest_differences(baseline_rows(sample, estimand)).reindex(range(len(covariates)))
    ranges = np.full((len(covariates), 2), np.nan) if ranking.ranges is None else np.array(ranking.ranges)
    table = pd.DataFrame(
        {
            "cost": np.nan if ranking.costs is None else ranking.costs,
            "share_matched": matched_on / record.counts.treated,
            "smd_after": imbalances.to_numpy(),
            "rank": np.argsort(ranking.order) + 1,
            "rank_low": ranges[:, 0],
            "rank_high": ranges[:, 1],
        },
        pd.Index([covariate.name for covariate in covariates], object, name="covariate", tupleize_cols=False),
    )
    return table.take(ranking.order)
