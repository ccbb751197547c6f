"""Shares each unit's weight unevenly among the partners in its group, as far as balance needs.

A partner's share is in proportion to its balancing weight, exp(b'x). This is entropy balancing (Hainmueller 2012)
within groups, with a tolerance (Wang and Zubizarreta 2020) and a penalty, so it does nothing where the matches are
balanced already and stops short where balance would cost too much. What a group agrees on stays exactly balanced.
For each arm, b minimises

    sum over groups g of p_g log(sum over g's partners of exp(b'x)) - b' target + tolerance |b|_1 + penalty |b|^2 / 2,

where x is standardised, p_g is the group's share of the target units, and `target` is their mean of x.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from flamematch.core.chunks import joined
from flamematch.core.plan import Plan
from flamematch.core.terms import GROUP, IS_OWN, SAMPLE_ROW
from flamematch.inference.sample import MatchedSample, unshrinking
from flamematch.methods.augmented.tuning import BALANCE_PENALTY, BALANCE_TOLERANCE, MAX_BALANCED_CATEGORIES

Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a function's value and gradient


class Feature(NamedTuple):
    """The columns that one covariate adds to those that are balanced."""

    covariate: int
    is_measurement: bool  # its one column is its number less `centre`, and not an indicator for each code
    width: int
    centre: float = 0.0


def balanced_features(
    plan: Plan, rows: pd.DataFrame, covariates: Sequence[int]
) -> tuple[list[Feature], sparse.csr_array]:
    """Return the rows of the balance table as features, and their values. A missing number counts as the mean."""
    n = len(rows)
    features = []
    blocks = [sparse.csc_array((n, 0))]
    for j in covariates:
        size = plan.covariates[j].size
        if size <= MAX_BALANCED_CATEGORIES:
            features.append(Feature(j, False, size))
            blocks.append(
                sparse.csc_array((np.ones(n), (np.arange(n), rows[f"x{j}"].to_numpy(np.int64))), (n, size))
            )
        if plan.covariates[j].edges is not None:
            x = rows[f"v{j}"].where(np.isfinite(rows[f"v{j}"]))
            features.append(Feature(j, True, 1, float(np.nan_to_num(x.mean()))))
            blocks.append(sparse.csc_array((x - features[-1].centre).fillna(0).to_numpy()[:, None]))
    return features, sparse.hstack(blocks, format="csr")


def inverse_deviations(values: sparse.csr_array, target_shares: np.ndarray) -> np.ndarray:
    """Return one over each feature's standard deviation among the target units, or 0 for a constant."""
    squares = values.power(2)
    of_targets = target_shares @ squares - (target_shares @ values) ** 2
    overall = squares.mean(axis=0) - values.mean(axis=0) ** 2
    # A category that the targets hardly hold would otherwise get an enormous scale.
    variances = np.maximum(of_targets, overall / 4)
    return 1 / np.sqrt(np.where(variances > 0, variances, np.inf))


def minimise_with_penalties(smooth: Smooth, width: int) -> np.ndarray:
    """Return the b that minimises smooth(b) + tolerance |b|_1 + penalty |b|^2 / 2.

    b is written as the difference of two halves that are not negative, which makes |b|_1 a smooth term.
    """

    def objective(halves: np.ndarray) -> tuple[float, np.ndarray]:
        b = halves[:width] - halves[width:]
        value, gradient = smooth(b)
        value += BALANCE_PENALTY * b @ b / 2 + BALANCE_TOLERANCE * halves.sum()
        gradient = gradient + BALANCE_PENALTY * b
        return value, np.r_[gradient, -gradient] + BALANCE_TOLERANCE

    precision = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 300}
    halves = minimize(
        objective, np.zeros(2 * width), jac=True, bounds=[(0, None)] * (2 * width), options=precision
    ).x
    return halves[:width] - halves[width:]


def balancing_weights(
    sample: MatchedSample, rows: pd.DataFrame, covariates: Sequence[int], score: np.ndarray | None
) -> np.ndarray:
    """Return the balancing weights of `rows`, which are all the eligible units. A `score` is balanced as well."""
    values = balanced_features(sample.record.plan, rows, covariates)[1]
    if score is not None:
        values = sparse.hstack([values, sparse.csr_array((score - score.mean())[:, None])], format="csr")
    balancing = np.ones(len(rows))
    if values.shape[1] == 0:
        return balancing
    members = joined(sample.matches.members.chunks({"group": GROUP, "row": SAMPLE_ROW, "is_own": IS_OWN}))
    groups = members["group"].to_numpy(np.int64)
    places = members["row"].to_numpy(np.int64)
    treated = rows["treated"].to_numpy()
    weights = sample.plan.sampling_weights(rows)
    for arm in (0, 1):
        is_partner = treated[places] == arm
        is_target = ~is_partner & (members["is_own"].to_numpy() == 1)
        target_weights = weights[places[is_target]] / weights[places[is_target]].sum()
        found = _weights_of_arm(
            values,
            target_shares=np.bincount(places[is_target], target_weights, len(rows)),
            group_shares=np.bincount(groups[is_target], target_weights, sample.record.n_groups),
            groups=groups[is_partner],
            partners=places[is_partner],
            partner_weights=weights[places[is_partner]],
        )
        balancing[treated == arm] = found[treated == arm]
    return balancing


def _weights_of_arm(
    values: sparse.csr_array,
    target_shares: np.ndarray,
    group_shares: np.ndarray,
    groups: np.ndarray,
    partners: np.ndarray,
    partner_weights: np.ndarray,
) -> np.ndarray:
    """The last three arguments have an entry for each time that a unit is a partner in a group."""
    target = target_shares @ values
    scales = inverse_deviations(values, target_shares)
    base_weights = partner_weights * unshrinking(
        partner_weights / np.bincount(groups, partner_weights)[groups]
    )

    def exponentials(b: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(values @ (scales * b), -100, 100))

    def dual(b: np.ndarray) -> tuple[float, np.ndarray]:
        reweighted = base_weights * exponentials(b)[partners]
        totals = np.bincount(groups, reweighted)
        weights = np.bincount(partners, reweighted * (group_shares / totals)[groups], len(target_shares))
        return group_shares @ np.log(totals) - target @ (scales * b), scales * (weights @ values - target)

    return exponentials(minimise_with_penalties(dual, values.shape[1]))
