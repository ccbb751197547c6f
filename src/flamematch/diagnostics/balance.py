"""How alike the two arms are in each covariate, before and after matching.

The standardised mean difference is (treated mean - control mean) / s. Both before and after matching, s is the
standard deviation before matching of the arms that the estimand describes, so that only the means move
(Stuart 2010). A category counts as a variable of 0 and 1, with the variance p (1 - p).
Arrays that have an axis of arms hold the controls first.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from flamematch.core.names import free_name
from flamematch.core.plan import Covariate
from flamematch.core.terms import PROPENSITY, Term, code, measurement
from flamematch.inference.sample import IS_ELIGIBLE, IS_TREATED, MatchedSample, is_target, once, sums_by_arm

MEAN_LABEL = "(mean)"
GOOD_BALANCE = 0.1  # the usual bound on a standardised mean difference (Austin 2009)
MIN_ROWS = 5  # no summary, report or figure names a category, or gives an outcome, that rests on fewer
_TELL_NOTHING = {"0", "1", "false", "true", "no", "yes"}  # categories whose names identify nobody
_TIMES = ("before", "after")

# By weighting, a number's three sums by arm, over the units that have one: of their weights, of their weighted
# numbers, and of their weighted squares about the arm's mean before matching.
_Sums = Mapping[str, np.ndarray]


class Rows(NamedTuple):
    """Some rows of a balance table. Each array has the shape (rows, arms)."""

    position: int  # of the covariate; the propensity score comes after the last
    labels: Sequence[str]
    before: np.ndarray
    after: np.ndarray
    variances: np.ndarray  # before matching
    variances_after: np.ndarray  # NaN for shares
    is_mean: bool = False


def balance_table(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return the table that `Result.balance` describes."""
    rows = balance_rows(sample, estimand)
    names = [covariate.name for covariate in sample.plan.covariates]
    if rows["position"].max() == len(names):
        names.append(free_name("propensity", "_score", names))
    label_codes, distinct_labels = pd.factorize(rows["category"])
    index = pd.MultiIndex(
        levels=[pd.Index(names, dtype=object, tupleize_cols=False), distinct_labels],
        codes=[rows["position"], label_codes],
        names=["covariate", "category"],
    )
    columns = [f"{figure}_{when}" for when in _TIMES for figure in ("treated", "control", "smd")]
    return rows[[*columns, "variance_ratio_before", "variance_ratio_after"]].set_axis(index)


@once
def balance_rows(sample: MatchedSample, estimand: str) -> pd.DataFrame:
    """Return each covariate's mean, if it is measured, and its categories' shares. The other means come last."""
    totals = category_totals(sample)
    means = mean_rows(sample, estimand)
    blocks = []
    for j, covariate in enumerate(sample.plan.covariates):
        if covariate.is_measured:
            blocks.append(means.pop(j))
        labels = [str(label) for label in covariate.labels]
        blocks.append(share_rows(j, labels, totals["before"][j], totals[estimand][j]))
    return compared([*blocks, *means.values()], estimand)


def compared(blocks: Sequence[Rows], estimand: str) -> pd.DataFrame:
    """Return each row's `position`, `category`, `is_mean` and `scale`, and these figures, each `_before` and `_after`.

    They are `treated`, `control` and `smd` and, for a mean, `sd_treated`, `sd_control` and `variance_ratio`.
    """
    before = np.concatenate([block.before for block in blocks])
    after = np.concatenate([block.after for block in blocks])
    variances = np.concatenate([block.variances for block in blocks])
    variances_after = np.concatenate([block.variances_after for block in blocks])
    is_mean = np.array([block.is_mean for block in blocks for _ in block.labels])
    of_means = np.where(is_mean[:, None], variances, np.nan), variances_after
    scale = standard_scale(before, variances, estimand)

    columns = {
        "position": [block.position for block in blocks for _ in block.labels],
        "category": np.array([label for block in blocks for label in block.labels], object),
        "is_mean": is_mean,
        "scale": scale,
    }
    for when, means, spreads in zip(_TIMES, (before, after), of_means, strict=True):
        columns[f"control_{when}"], columns[f"treated_{when}"] = means.T
        difference = (means[:, 1] - means[:, 0]) / scale
        columns[f"smd_{when}"] = difference.round(12) + 0.0  # so that exact balance reads 0, and never -0
        columns[f"sd_control_{when}"], columns[f"sd_treated_{when}"] = np.sqrt(spreads.T)
        columns[f"variance_ratio_{when}"] = ratio(spreads[:, 1], spreads[:, 0])
    return pd.DataFrame(columns)


def largest_differences(rows: pd.DataFrame) -> pd.Series:
    """Return, by position, the size of the largest standardised difference after matching."""
    return rows["smd_after"].abs().groupby(rows["position"]).max()


def score_imbalance(sample: MatchedSample, estimand: str) -> float:
    """Return the size of the propensity score's standardised difference after matching, or NaN if there is none."""
    largest = largest_differences(balance_rows(sample, estimand))
    return float(largest.get(len(sample.plan.covariates), math.nan))


def covariate_scales(sample: MatchedSample, estimand: str) -> dict[int, np.ndarray]:
    """Return, by covariate, what standardises the difference in its mean if it is measured, or else in each share."""
    rows = balance_rows(sample, estimand)
    rows = rows[rows["is_mean"] == rows["position"].isin(sample.plan.measured)]
    return {j: scales.to_numpy() for j, scales in rows.groupby("position")["scale"]}


def least_balanced(balance: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return at most so many rows, in their order: by turns the worst after matching and the worst before."""
    rank_after = balance["smd_after"].abs().rank(ascending=False, method="first").to_numpy()
    rank_before = balance["smd_before"].abs().rank(ascending=False, method="first").to_numpy()
    turn = np.fmin(2 * rank_after, 2 * rank_before + 1)
    chosen = np.argsort(turn, kind="stable")[:most]
    return balance.take(np.sort(chosen))


@once
def category_totals(sample: MatchedSample) -> dict[str, list[np.ndarray]]:
    """Return the weight of the units in each category, under "before" matching and under each estimand.

    Each covariate has an array of shape (categories, arms). Under "rows" is the number of eligible units.
    """
    keys = [(code(j), covariate.size) for j, covariate in enumerate(sample.plan.covariates)]
    weights = _weights(sample)
    sums = sample.weighted_units.totals_by_each(list(weights.values()), keys, IS_TREATED)
    totals = {name: [of_covariate[:, :, k] for of_covariate in sums] for k, name in enumerate(weights)}
    totals["ate"] = [att + atc for att, atc in zip(totals["att"], totals["atc"], strict=True)]
    return {"rows": totals["before"]} | totals


def is_rare(sample: MatchedSample, j: int) -> np.ndarray:
    """Return, for each category of a covariate, whether so few units hold it that its name could identify them."""
    covariate = sample.plan.covariates[j]
    is_private = [
        covariate.edges is None and k != covariate.missing_code and str(label).lower() not in _TELL_NOTHING
        for k, label in enumerate(covariate.labels)
    ]
    return (category_totals(sample)["rows"][j].sum(axis=1) < MIN_ROWS) & np.array(is_private, bool)


def category_numbers(covariate: Covariate) -> np.ndarray | None:
    """Return the number that each code of an unbinned covariate stands for, or None if its values are no numbers."""
    labels = [_seconds(label) if isinstance(label, datetime) else label for label in covariate.labels]
    if covariate.missing_code is not None:
        labels[covariate.missing_code] = math.nan
    if all(isinstance(label, numbers.Real) for label in labels):
        return np.array(labels, float)
    return None


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _weights(sample: MatchedSample) -> dict[str, Term]:
    """The ATE's weights are the sum of the ATT's and the ATC's. Without sampling weights, "rows" is "before"."""
    rows = {"rows": IS_ELIGIBLE} if sample.plan.is_weighted else {}
    after = {estimand: sample.weight(estimand) for estimand in ("att", "atc")}
    return {"before": sample.weighted(IS_ELIGIBLE), **after, **rows}


def mean_rows(sample: MatchedSample, estimand: str) -> dict[int, Rows]:
    """Return, by position, the mean of each covariate that holds over two numbers, and of any propensity score.

    The variance before matching is the sample variance, and that after it is the weighted variance.
    """
    found = {}
    for j, sums in sorted((_summed_units(sample) | _summed_categories(sample)).items()):
        n = sums["rows"][0]
        before, mean_square = ratio(sums["before"][1:, None], sums["before"][0])
        after, mean_square_after = ratio(sums[estimand][1:, None], sums[estimand][0])
        variances = np.nan_to_num(mean_square) * n / np.maximum(n - 1, 1)
        variances_after = np.maximum(mean_square_after - (after - before) ** 2, 0)
        found[j] = Rows(j, [MEAN_LABEL], before, after, variances, variances_after, is_mean=True)
    return found


def share_rows(j: int, labels: Sequence[str], before: np.ndarray, after: np.ndarray) -> Rows:
    """`before` and `after` hold the weight in each category."""
    shares = ratio(before, before.sum(axis=0))
    shares_after = ratio(after, after.sum(axis=0))
    variances = shares * (1 - shares)
    return Rows(j, labels, shares, shares_after, variances, np.full_like(shares, np.nan))


@once
def _summed_units(sample: MatchedSample) -> dict[int, _Sums]:
    """Sum each binned number and the propensity score, in two passes: for the means, then the squares about them."""
    record = sample.record
    covariates = record.plan.covariates
    columns = {j: measurement(j) for j in record.plan.numbered if not covariates[j].is_date}
    if record.scoring is not None or record.neighbours is not None:
        columns[len(covariates)] = PROPENSITY
    if not columns:
        return {}
    known_values = []
    for term in columns.values():
        is_known = term.is_finite()
        known_values.append([is_known, term.where(is_known)])
    first = _weighted_sums(sample, known_values)

    squares = []
    for (_, value), (weight, total) in zip(known_values, first["before"], strict=True):
        means = np.nan_to_num(ratio(total, weight))
        squares.append([(value - IS_TREATED.look_up(means.tolist())) ** 2])
    second = _weighted_sums(sample, squares)
    sums = {name: np.concatenate([first[name], second[name]], axis=1) for name in first}
    return {j: {name: sums[name][k] for name in sums} for k, j in enumerate(columns)}


def _weighted_sums(sample: MatchedSample, terms: Sequence[Sequence[Term]]) -> dict[str, np.ndarray]:
    """Return, by weighting, the sums of each column's terms, of shape (columns, terms, arms)."""
    weights = _weights(sample)
    products = [weight * term for of_column in terms for term in of_column for weight in weights.values()]
    by_arm = sums_by_arm(sample.weighted_units, dict(enumerate(products)))[0]
    table = np.reshape(list(by_arm.values()), (len(terms), -1, len(weights), 2))
    sums = {name: table[:, :, k] for k, name in enumerate(weights)}
    return {"rows": sums["before"], "ate": sums["att"] + sums["atc"]} | sums


@once
def _summed_categories(sample: MatchedSample) -> dict[int, _Sums]:
    """Sum each number that was not binned, from the weight that each of its values holds."""
    found: dict[int, _Sums] = {}
    for j, covariate in enumerate(sample.plan.covariates):
        values = category_numbers(covariate)
        if values is None or isinstance(covariate.labels[0], datetime) or np.isfinite(values).sum() <= 2:
            continue
        is_known = np.isfinite(values)
        values = values[is_known, None]
        weights = {name: totals[j][is_known] for name, totals in category_totals(sample).items()}
        means = ratio((weights["before"] * values).sum(axis=0), weights["before"].sum(axis=0))
        terms = np.broadcast_arrays(1, values, (values - means) ** 2)
        found[j] = {name: (w * terms).sum(axis=1) for name, w in weights.items()}
    return found


def standard_scale(before: np.ndarray, variances: np.ndarray, estimand: str) -> np.ndarray:
    """Return the standard deviation before matching, of the arms that the estimand describes.

    Where they do not vary it is that of both arms together. Where nothing varies it is infinite, so that the
    standardised difference is 0.
    """
    rounding = (1e-12 * np.abs(before).max(axis=1)) ** 2
    targets = is_target(estimand)
    of_target = variances @ targets / targets.sum()
    of_both = variances.mean(axis=1) + (before[:, 1] - before[:, 0]) ** 2 / 4
    return np.sqrt(np.select([of_target > rounding, of_both > rounding], [of_target, of_both], np.inf))


def ratio(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)
