"""How alike the two arms are in each covariate, before and after matching."""

import numpy as np
import pandas as pd

from flamematch.analysis.arm_means import weight_terms
from flamematch.engines.protocol import Matches
from flamematch.record import Record

MEAN_LABEL = "(mean)"


def balance_table(record: Record, matches: Matches, estimand: str) -> pd.DataFrame:
    covariates = record.plan.covariates
    a, b = weight_terms(estimand)
    categories, measures = matches.category_totals(), matches.measure_totals()
    blocks, labels, owners = [], [], []
    for j, covariate in enumerate(covariates):
        own_labels = [str(label) for label in covariate.labels]
        if j in measures:
            blocks.append(_means(measures[j], a, b))
            own_labels.insert(0, MEAN_LABEL)
        blocks.append(_shares(categories[j], a, b))
        labels += own_labels
        owners += [j] * len(own_labels)
    before, after, variances = np.concatenate(blocks, axis=1)

    scale = _scale(before, variances, a)
    columns: dict[str, np.ndarray] = {}
    for when, means in [("before", before), ("after", after)]:
        smd = ((means[:, 1] - means[:, 0]) / scale).round(12) + 0.0  # so that exact balance reads 0
        columns |= {f"treated_{when}": means[:, 1], f"control_{when}": means[:, 0], f"smd_{when}": smd}
    names = pd.Index([covariate.name for covariate in covariates], dtype=object, tupleize_cols=False)
    codes, distinct = pd.factorize(np.array(labels, object))
    index = pd.MultiIndex([names, distinct], [owners, codes], names=["covariate", "category"])
    return pd.DataFrame(columns, index)


def _shares(totals: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """[before, after or variance; category; arm]."""
    eligible, matched, reuse = np.moveaxis(totals, 2, 0)
    before, after = (_ratio(sums, sums.sum(axis=0)) for sums in (eligible, a * matched + b * reuse))
    return np.array([before, after, before * (1 - before)])


def _means(totals: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `_shares`, with one row."""
    eligible, mean, variance, matched, matched_sum, reuse, reuse_sum = totals.T
    after = _ratio(a * matched_sum + b * reuse_sum, a * matched + b * reuse)
    return np.array([[np.where(eligible > 0, mean, np.nan)], [after], [variance]])


def _scale(before: np.ndarray, variances: np.ndarray, is_target: np.ndarray) -> np.ndarray:
    """The standard deviation before matching, of the arms that the estimand describes.

    Where they do not vary it is that of both arms together; where nothing varies, every difference is 0.
    """
    rounding = (1e-12 * np.abs(before).max(axis=1)) ** 2
    of_target = variances @ is_target / is_target.sum()
    of_both = variances.mean(axis=1) + (before[:, 1] - before[:, 0]) ** 2 / 4
    return np.sqrt(np.select([of_target > rounding, of_both > rounding], [of_target, of_both], np.inf))


def _ratio(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)


def least_balanced(balance: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most so many rows, in their order: by turns the worst after matching and the worst before."""
    if len(balance) > most:  # of two categories, the first only mirrors the second
        owners, is_mean = balance.index.codes[0], balance.index.get_level_values(1) == MEAN_LABEL
        is_first = np.diff(owners, prepend=-1) != 0
        balance = balance[~is_first | is_mean | (np.bincount(owners)[owners] != 2)]
    ranks = balance[["smd_after", "smd_before"]].abs().rank(ascending=False, method="first").to_numpy()
    turns = np.fmin(2 * ranks[:, 0], 2 * ranks[:, 1] + 1)
    return balance.take(np.sort(np.argsort(turns, kind="stable")[:most]))
