"""Bounds the bias that a confounder's missing values leave, since a row that lacks it cannot be adjusted for it."""

import math

import numpy as np
import pandas as pd

from flamematch.core.plan import Plan


def missing_bias(
    rows: pd.DataFrame, plan: Plan, j: int, spread: float, residuals: np.ndarray | None = None
) -> float:
    """Return the bound for covariate j, whose part in the outcome has the standard deviation `spread`.

    By the omitted variable formula and the inequality of Cauchy and Schwarz, the bias is at most about

        the share missing * spread * sd(the share treated, over its categories) / var(treatment).

    What a missing value adds to its row's outcome cannot be predicted. So if an outcome model's `residuals` in those
    rows are surely smaller than `spread`, as where other covariates stand in for this one, they take its place.
    """
    covariate = plan.covariates[j]
    codes = rows[f"x{j}"].to_numpy(np.intp)
    is_missing = (
        np.isnan(rows[f"v{j}"].to_numpy(float)) if j in plan.numbered else codes == covariate.missing_code
    )
    if not is_missing.any():
        return 0.0
    if residuals is not None:
        spread = min(spread, largest_likely_spread(residuals[is_missing]))
    cells = 2 * codes + rows["treated"].to_numpy(np.intp)
    counts = np.bincount(cells[~is_missing], minlength=2 * covariate.size).reshape(-1, 2)
    return float(is_missing.mean() * spread * _association_with_treatment(counts))


def largest_likely_spread(residuals: np.ndarray) -> float:
    """Return the upper 95% confidence limit of the standard deviation of k normal residuals whose mean is 0.

    It is sqrt(sum of squares / q), where q is the 5% quantile of chi-square with k degrees of freedom.
    """
    from scipy.special import chdtri

    return math.sqrt(residuals @ residuals / chdtri(len(residuals), 0.95))


def _association_with_treatment(counts: np.ndarray) -> float:
    """Return sd(share treated) / var(treatment) over categories, or 0 if chance explains it.

    `counts` has each category's controls and treated. Pearson's chi-square, less its degrees of freedom, is n times
    the share of the treatment's variance that the categories explain.
    """
    counts = counts[counts.sum(axis=1) > 0]
    sizes = counts.sum(axis=1)
    share = counts[:, 1].sum() / max(sizes.sum(), 1)
    if not 0 < share < 1:
        return 0.0
    variance = share * (1 - share)
    chi_square = sizes @ (counts[:, 1] / sizes - share) ** 2 / variance
    df = len(sizes) - 1
    if not chi_square > df + 3 * math.sqrt(2 * df):
        return 0.0
    return math.sqrt((chi_square - df) / sizes.sum() / variance)
