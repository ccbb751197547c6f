"""The variance of an average over matched sets.

    m_a = sum_g w_g sum_i s_gi y_i,   over the members i of arm a,   sum_g w_g = 1

Set g has the weight w_g, and its member i has the share s_gi of its own arm there.
"""

import math
from collections.abc import Sequence

import numpy as np

from flamematch.inference.variance.components import UNKNOWN, VarianceComponent


def set_variance(weights: np.ndarray, control: np.ndarray, treated: np.ndarray) -> VarianceComponent:
    """Return the variance if the sets are independent, clustered by set (Abadie and Spiess 2022).

        V = G / (G - 1) sum_g w_g^2 (d_g - d)^2,   d = sum_g w_g d_g,   df = (sum w_g^2)^2 / sum w_g^4 - 1

    For pairs of equal weight this is the paired t test's. It is NaN for a single set.

    Args:
        weights: w_g, for each of the G sets.
        control: Each set's mean over its controls.
        treated: The same over its treated units. The contrast d_g is in turn each mean, and their difference.
    """
    n_sets = len(weights)
    if n_sets < 2:
        return UNKNOWN
    contrasts = np.array([control, treated, treated - control])
    deviations = contrasts - (contrasts @ weights)[:, None]
    variances = n_sets / (n_sets - 1) * (deviations**2 @ weights**2)
    df = (weights**2).sum() ** 2 / (weights**4).sum() - 1
    return VarianceComponent.of_contrasts(variances, max(df, 1))


def reuse_variance(
    arm: int, units: np.ndarray, weights: np.ndarray, variances: np.ndarray
) -> VarianceComponent:
    """Return the covariance between sets that share a unit of this arm (Abadie and Imbens 2006).

        V = sum_i (K_i^2 - sum_g k_gi^2) sigma_i^2,   k_gi = w_g s_gi,   K_i = sum_g k_gi

    Where a few units carry the weight, their sigma_i^2 may be small by luck. So the formula with the mean of
    `variances` is a floor, and the degrees of freedom count the units by their terms; both are our additions.

    Args:
        arm: 0 for the controls, 1 for the treated.
        units: For each use of a unit, its number.
        weights: For each use, k_gi.
        variances: For each use, an estimate of sigma_i^2, the variance of the outcome near that unit, or NaN.
    """
    overlaps = weights * (np.bincount(units, weights)[units] - weights)
    if not overlaps.any():
        return VarianceComponent.of_arm(arm, 0.0, math.inf)
    is_known = ~np.isnan(variances)
    pooled = variances[is_known].mean() if is_known.any() else math.nan
    variance = float(np.maximum(overlaps @ np.where(is_known, variances, pooled), overlaps.sum() * pooled))
    by_unit = np.bincount(units, overlaps)
    return VarianceComponent.of_arm(arm, variance, max(by_unit.sum() ** 2 / (by_unit**2).sum(), 1))


def two_way_variance(
    of_sets: VarianceComponent,
    of_reuse: Sequence[VarianceComponent],
    of_clusters: VarianceComponent,
    of_cells: np.ndarray,
) -> VarianceComponent:
    """Return the variance clustered both by set and by the study's clusters (Cameron, Gelbach and Miller 2011).

        V = V_sets + max(V_clusters - V_cells, V_reuse)

    A cell is the part of a set that lies in one cluster. The difference is the covariance within clusters between
    different sets, which includes that of a reused unit with itself. It is noisy, and so we hold it above that part.
    """
    between_sets = np.maximum(of_clusters.contrasts - of_cells, sum(part.contrasts for part in of_reuse))
    return VarianceComponent.of_contrasts(of_sets.contrasts + between_sets, min(of_sets.df, of_clusters.df))


def bias_allowance(weights: np.ndarray, predicted_differences: np.ndarray) -> float:
    """Return the squared bias that inexact matches leave in a plain difference, so that the interval allows for it.

        V = max(B^2 - Var(B), 0),   B = sum_g w_g b_g

    On several continuous covariates this bias does not vanish beside the standard error (Abadie and Imbens 2006).
    The allowance is ours. Var(B) is the part that the spread between the sets has already counted.

    Args:
        weights: w_g.
        predicted_differences: b_g, the treated's mean prediction in the set less the controls', under one treatment.
    """
    bias = float(weights @ predicted_differences)
    counted = set_variance(weights, np.zeros(len(weights)), predicted_differences).difference
    return float(np.maximum(bias**2 - counted, 0))
