"""The variance of a weighted mean under a survey's design, by linearisation, as R's survey package finds it.

A row's influence is its part in the error of the mean. Influences are summed by cluster, and the sums vary about the
mean of their sampling stratum. Without clusters each row is one. Rows that play no part in an estimate stay in the
design, with an influence of 0.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from flamematch.core.protocols import Relation
from flamematch.core.terms import CLUSTER, DESIGN_STRATUM, ONE, UNIT, Term, column
from flamematch.inference.sample import (
    IN_ARM,
    IS_ELIGIBLE,
    IS_MATCHED,
    MatchedSample,
    Sums,
    arm_columns,
    both_arms,
    held,
    once,
    subgroup_keys,
    totals_by_subgroup,
)
from flamematch.inference.variance.components import UNKNOWN, VarianceComponent, moments, read_moments


def stratified_cluster_variance(
    n_clusters: np.ndarray, sums: np.ndarray, sums_of_squares: np.ndarray
) -> np.ndarray:
    """Return the variance of a total over clusters drawn with replacement within strata (Lumley 2010).

        V = sum_h n_h / (n_h - 1) sum_c (z_hc - mean_h(z))^2

    A stratum with one cluster adds z_hc^2: it varies about the overall mean, which is 0.

    Args:
        n_clusters: n_h, the clusters in each stratum.
        sums: Shape (strata, contrasts): the sum of z_hc, which is the summed influence of a cluster's rows.
        sums_of_squares: The same for z_hc^2.
    """
    n = n_clusters[:, None]
    about_stratum_mean = n / np.maximum(n - 1, 1) * (sums_of_squares - sums**2 / n)
    return np.where(n > 1, about_stratum_mean, sums_of_squares).sum(axis=0)


def survey_df(n_clusters: np.ndarray, sum_loads: float, sum_squared_loads: float) -> float:
    """Return the clusters less the strata, or fewer degrees of freedom where a few clusters carry the weight.

        df = min(sum_h (n_h - 1), (sum_c L_c)^2 / sum_c L_c^2 - 1),   and at least 1

    A cluster's load L_c is the sum over the two arms of its squared share of the arm's weight. The second term is
    our addition: Satterthwaite's degrees of freedom, were each cluster's variance in proportion to its load.
    """
    of_design = np.maximum(n_clusters - 1, 0).sum() or math.inf
    of_weights = sum_loads**2 / sum_squared_loads - 1
    return float(max(min(of_design, of_weights), 1))


def survey_variances(
    sample: MatchedSample, rows: Relation, influences: Sequence[Term], shares: Sequence[Term], by: int | None
) -> dict[int, VarianceComponent]:
    """Return each subgroup's variance, from sums by cluster that the engine forms.

    Args:
        sample: The matched sample, whose plan names the clusters and strata.
        rows: The rows over which to sum. They must carry the `cluster_keys`.
        influences: For each arm, controls first, a term that sums to the error of its mean.
        shares: For each arm, a row's weight in that mean.
        by: The covariate whose categories are the subgroups, or None for the whole sample, which is then numbered 0.
    """
    of_cluster = {f"influence_{arm}": influences[arm] for arm in (0, 1)}
    of_cluster |= {f"share_{arm}": shares[arm] for arm in (0, 1)}
    load = column("share_0") ** 2 + column("share_1") ** 2
    of_stratum = moments(arm_columns("influence")) | {"load": load, "squared_load": load**2}
    of_stratum |= {f"clusters_in_arm_{arm}": column(f"share_{arm}") > 0 for arm in (0, 1)}
    with held(rows.sum_by([*cluster_keys(sample), *subgroup_keys(by)], **of_cluster)) as clusters:
        totals = totals_by_subgroup(clusters, of_stratum, by, stratum=_stratum(sample))
    return {k: _from_strata(strata, cluster_counts(sample)) for k, strata in totals.items()}


def _from_strata(strata: Sums, counts: pd.DataFrame) -> VarianceComponent:
    if both_arms(strata, "clusters_in_arm").sum(axis=1).min() < 2:
        return UNKNOWN
    n_clusters = counts.loc[strata["stratum"], "clusters"].to_numpy()
    variances = stratified_cluster_variance(n_clusters, *read_moments(strata))
    df = survey_df(counts["eligible"].to_numpy(), strata["load"].sum(), strata["squared_load"].sum())
    return VarianceComponent.of_contrasts(variances, df)


def cluster_keys(sample: MatchedSample) -> list[Term]:
    """Return the columns that name a cluster: its own, or else the unit, and then its sampling stratum if any."""
    design = sample.plan.design
    keys = [CLUSTER if "cluster" in design else UNIT]
    if "design_stratum" in design:
        keys.append(DESIGN_STRATUM)
    return keys


@once
def cluster_counts(sample: MatchedSample) -> pd.DataFrame:
    """Count each stratum's `clusters`, those with an `eligible` unit, and those with a matched unit of each arm."""
    terms = {"eligible": IS_ELIGIBLE, "control": IS_MATCHED * IN_ARM[0], "treated": IS_MATCHED * IN_ARM[1]}
    with held(sample.matches.units.sum_by(cluster_keys(sample), **terms)) as clusters:
        counted = {"clusters": ONE} | {name: column(name) > 0 for name in terms}
        return clusters.totals(counted, {"stratum": _stratum(sample)}).set_index("stratum")


def _stratum(sample: MatchedSample) -> Term:
    return DESIGN_STRATUM if "design_stratum" in sample.plan.design else ONE * 0
