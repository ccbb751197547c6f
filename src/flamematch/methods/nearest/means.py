"""The arms' uncorrected mean outcomes over the matched sets, and their variance.

    m_a = sum_g w_g sum_i s_gi y_i,   over the members i of arm a

Set g has the weight w_g, which is its share of the target units, and its members of each arm share 1 among them as
s_gi. Under sampling weights each member's share is multiplied by its own weight, which serves only to measure the bias.
The means and their variance are then those of `inference/survey_means.py`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.terms import DESIGN, GROUP, IS_OWN, OUTCOME, TREATED, UNIT, code
from flamematch.core.workers import one_blas_thread
from flamematch.inference.arm_means import ArmMeans, kish_size
from flamematch.inference.sample import IS_ELIGIBLE, MatchedSample, is_target, once
from flamematch.inference.survey_means import survey_means
from flamematch.inference.variance import matched_sets
from flamematch.inference.variance.components import VarianceComponent
from flamematch.inference.variance.survey import cluster_counts, stratified_cluster_variance, survey_df
from flamematch.methods.nearest.options import allows_for_bias
from flamematch.methods.nearest.propensity import fit_ridge
from flamematch.methods.nearest.units import design_times, eligible_rows, features_of
from flamematch.nuisance.tuning import MAX_ROWS_FOR_CORRECTION


@dataclass(frozen=True)
class Sets:
    """The matched sets that hold both arms and a target unit. A use is one unit's membership of one set."""

    targets: np.ndarray  # of shape (2, sets): the part of w_g that each arm's target units bring
    n_targets: int
    runners_up: np.ndarray  # by set, or -1
    owners: np.ndarray  # by use: its set
    units: np.ndarray  # by use
    arms: np.ndarray  # by use
    shares: np.ndarray  # by use: s_gi

    @classmethod
    def of(cls, members: pd.DataFrame, estimand: str, sampling_weights: np.ndarray) -> Self | None:
        """Return the sets of these members, who come by group; or None if there are none."""
        groups, units, arms, runners_up, is_own = members.to_numpy(np.int64).T
        owners = np.cumsum(np.diff(groups, prepend=-1) != 0) - 1
        is_counted = is_own * is_target(estimand)[arms]
        has_both_arms = _by_arm(owners, arms, None).min(axis=0) > 0
        is_kept = has_both_arms & (np.bincount(owners, is_counted) > 0)
        if not is_kept.any():
            return None
        kept = is_kept[owners]
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))[is_kept]
        owners = is_kept.cumsum()[owners[kept]] - 1
        units = units[kept]
        arms = arms[kept]
        weights = sampling_weights[units]
        counts = _by_arm(owners, arms, is_counted[kept])
        targets = counts / counts.sum()
        shares = weights / _by_arm(owners, arms, None)[arms, owners]
        shares /= np.bincount(arms, shares * targets.sum(axis=0)[owners])[arms]
        return cls(targets, round(counts.sum()), runners_up[firsts], owners, units, arms, shares)

    @property
    def weights(self) -> np.ndarray:
        """w_g."""
        return self.targets.sum(axis=0)

    @property
    def use_weights(self) -> np.ndarray:
        """k_gi = w_g s_gi."""
        return self.weights[self.owners] * self.shares

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return, with shape (2, sets), each arm's mean in each set of values that are given by unit."""
        return _by_arm(self.owners, self.arms, self.shares * values[self.units])


def _by_arm(owners: np.ndarray, arms: np.ndarray, values: np.ndarray | None) -> np.ndarray:
    n_sets = owners[-1] + 1
    return np.bincount(2 * owners + arms, values, 2 * n_sets).reshape(-1, 2).T


def matched_means(sample: MatchedSample, estimand: str, by: int | None) -> dict[int, ArmMeans]:
    """Return the means for the target units in each category of covariate `by`, or for all of them under 0.

    Only the partners in a unit's own category count, since nothing corrects for the rest.
    """
    members = _members(sample)
    subgroups = np.zeros(len(members), np.int64)
    if by is not None:
        codes = joined(sample.matches.units.chunks({"code": code(by)}))["code"].to_numpy()
        subgroups = codes[members["unit"]]
    sampling_weights = _units(sample)["sampling_weight"].to_numpy()
    found = {int(k): Sets.of(some, estimand, sampling_weights) for k, some in members.groupby(subgroups)}
    sets = {k: some for k, some in found.items() if some is not None}
    if sample.record.plan.is_weighted:
        means = survey_means(sample, estimand, by)
    else:
        means = {k: _means(sample, some) for k, some in sets.items()}
    if not allows_for_bias(sample.record.settings, sample.record.plan.is_weighted):
        return means
    return {k: replace(means[k], components=(*means[k].components, _bias(sample, sets[k]))) for k in sets}


def _means(sample: MatchedSample, sets: Sets) -> ArmMeans:
    outcome = _units(sample)["outcome"].to_numpy()
    control, treated = (sets.means(outcome) @ sets.weights).tolist()
    uses, _ = pd.factorize(sets.units)
    unit_weights = np.bincount(uses, sets.use_weights)[uses]
    return ArmMeans(
        treated=treated,
        control=control,
        units=sets.n_targets,
        components=tuple(_variance(sample, sets, outcome)),
        n_effective=kish_size(1, np.bincount(sets.arms, sets.use_weights * unit_weights)),
    )


def _bias(sample: MatchedSample, sets: Sets) -> VarianceComponent:
    """The outcome that a target unit lacks is the other arm's, so that arm's regression measures its bias."""
    served = [arm for arm in (0, 1) if sets.targets[arm].any()]
    biases = np.zeros(len(sets.weights))
    for arm in served:
        control, treated = sets.means(_linear_predictions(sample, 1 - arm))
        biases += sets.targets[arm] / sets.weights * (treated - control)
    variance = matched_sets.bias_allowance(sets.weights, biases)
    if len(served) == 2:
        return VarianceComponent.of_contrasts(variance * np.array([0.25, 0.25, 1]), np.inf)
    return VarianceComponent.of_arm(1 - served[0], variance, np.inf)


@once
@one_blas_thread()
def _linear_predictions(sample: MatchedSample, arm: int) -> np.ndarray:
    """Return, by unit, the outcome that a ridge on the units of this arm predicts, less a constant."""
    record = sample.record
    assert record.neighbours is not None
    rows = eligible_rows(sample.matches.units, record.plan, record.settings["seed"])
    features = features_of(rows, record.plan, record.neighbours.categorical)
    fitted = np.flatnonzero(rows["treated"] == arm)[:MAX_ROWS_FOR_CORRECTION]
    outcome = rows["outcome"].to_numpy(float)[fitted]
    coefficients = fit_ridge(features, fitted, outcome - outcome.mean(), penalty=1.0, weights=None)
    predicted = np.full(sum(record.counts), np.nan)
    predicted[rows["unit"]] = design_times(features, len(rows), coefficients)
    return predicted


def _variance(sample: MatchedSample, sets: Sets, outcome: np.ndarray) -> list[VarianceComponent]:
    of_sets = matched_sets.set_variance(sets.weights, *sets.means(outcome))
    of_reuse = [_of_reuse(sample, sets, outcome, arm) for arm in (0, 1) if sample.record.replace]
    if "cluster" not in sample.record.plan.design:
        return [of_sets, *of_reuse]
    return [matched_sets.two_way_variance(of_sets, of_reuse, *_cluster_variances(sample, sets, outcome))]


def _of_reuse(sample: MatchedSample, sets: Sets, outcome: np.ndarray, arm: int) -> VarianceComponent:
    """The outcome's variance near a unit is taken from its set's partners and runner-up."""
    in_arm = sets.arms == arm
    owners = sets.owners[in_arm]
    units = sets.units[in_arm]
    arms_of_runners_up = _units(sample)["treated"].to_numpy()[sets.runners_up]
    with_runner_up = np.flatnonzero((sets.runners_up >= 0) & (arms_of_runners_up == arm))
    neighbours = pd.Series(outcome[np.concatenate([units, sets.runners_up[with_runner_up]])])
    variances = neighbours.groupby(np.concatenate([owners, with_runner_up])).var().to_numpy()[owners]
    if np.isnan(variances).all():  # no set has two in reach, so the spread of the whole arm serves
        variances = np.full(len(variances), pd.Series(outcome[np.unique(units)]).var())
    return matched_sets.reuse_variance(arm, pd.factorize(units)[0], sets.use_weights[in_arm], variances)


def _cluster_variances(
    sample: MatchedSample, sets: Sets, outcome: np.ndarray
) -> tuple[VarianceComponent, np.ndarray]:
    """Return the survey variance over the study's clusters, and the variance over cells, for each contrast."""
    units = _units(sample)
    shares = pd.DataFrame({arm: sets.use_weights * (sets.arms == arm) for arm in (0, 1)})
    deviations = outcome[sets.units] - (sets.means(outcome) @ sets.weights)[sets.arms]
    influences = pd.DataFrame({"control": shares[0] * deviations, "treated": shares[1] * deviations})
    influences["difference"] = influences["treated"] - influences["control"]
    clusters = units["cluster"].to_numpy()[sets.units]
    strata = units["design_stratum"].to_numpy()[sets.units]
    of_cells = (influences.groupby([sets.owners, strata, clusters]).sum() ** 2).sum().to_numpy()

    shares = shares.groupby([strata, clusters]).sum()
    if (shares > 0).sum().min() < 2:
        return VarianceComponent.of_contrasts(np.full(3, np.nan), df=1), of_cells
    by_cluster = influences.groupby([strata, clusters]).sum()
    sums = by_cluster.groupby(level=0).sum()
    counts = cluster_counts(sample)
    variances = stratified_cluster_variance(
        n_clusters=counts.loc[sums.index, "clusters"].to_numpy(),
        sums=sums.to_numpy(),
        sums_of_squares=(by_cluster**2).groupby(level=0).sum().to_numpy(),
    )
    loads = (shares**2).sum(axis=1)
    df = survey_df(counts["eligible"].to_numpy(), loads.sum(), (loads**2).sum())
    return VarianceComponent.of_contrasts(variances, df), of_cells


@once
def _units(sample: MatchedSample) -> pd.DataFrame:
    """Return, by position, each unit's arm, its outcome (NaN unless it is eligible), and its place in the design."""
    terms = {"treated": TREATED, "outcome": OUTCOME.where(IS_ELIGIBLE)}
    units = joined(
        sample.matches.units.chunks(terms | {role: DESIGN[role] for role in sample.record.plan.design})
    )
    defaults = {"sampling_weight": 1.0, "design_stratum": 0}
    return units.assign(**{role: value for role, value in defaults.items() if role not in units})


@once
def _members(sample: MatchedSample) -> pd.DataFrame:
    """Return the group, unit, arm, set's runner-up and `is_own` of each member that has the outcome."""
    assert sample.record.neighbours is not None
    terms = {"group": GROUP, "unit": UNIT, "arm": TREATED, "is_own": IS_OWN}
    members = joined(sample.matches.members.chunks(terms), keeps_index=False)
    runners_up = pd.Series(sample.record.neighbours.runners_up).groupby(members["group"]).transform("max")
    members.insert(3, "runner_up", runners_up)
    return members[members["arm"] >= 0]
