"""The variance of the arms' means over matched groups, whose rows have no sampling weights, clusters or strata.

Group g has the weight w_g, its share of the target population, and three contrasts d_g: its control mean, its treated
mean and their difference. A singleton is a unit that is alone in its group's arm, which so has no sample variance.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flamematch.inference.variance.components import UNKNOWN, VarianceComponent

# `pashley_miratrix_variance` divides by W - 2 w_g, so a group must fall short of half the weight by more than rounding.
_UNDER_HALF = 0.5 * (1 - 1e-9)


class SizeClasses(NamedTuple):
    """Sums over the groups that have the same two sizes, and so the same weight. The last axis is the class."""

    counts: np.ndarray  # of groups
    sizes: np.ndarray  # n_g, of one group, by arm
    sums: np.ndarray  # of d_g, by contrast
    sums_of_squares: np.ndarray  # of d_g^2
    sum_variances: np.ndarray  # of s_g^2, the sample variance of an arm's outcomes in a group, by arm
    sum_squared_variances: np.ndarray  # of s_g^4

    def only(self, is_chosen: np.ndarray) -> "SizeClasses":
        return SizeClasses(*(field[..., is_chosen] for field in self))


def disjoint_groups_variance(classes: SizeClasses, weights: np.ndarray) -> list[VarianceComponent]:
    """Return the variance where no two groups share a unit. Singletons take the first estimator that is defined."""
    is_small = (classes.sizes == 1).any(axis=0)
    of_large = [neyman_variance(classes.only(~is_small), weights[~is_small], arm) for arm in (0, 1)]
    if not is_small.any():
        return of_large
    small = classes.only(is_small)
    weights = weights[is_small]
    if weights.max() < _UNDER_HALF * (small.counts @ weights):
        return [*of_large, pashley_miratrix_variance(small, weights)]
    if (classes.sizes > 1).any():
        return [*of_large, pooled_variance(small, weights, classes)]
    return [*of_large, two_pairs_variance(small, weights)]


def neyman_variance(classes: SizeClasses, weights: np.ndarray, arm: int) -> VarianceComponent:
    """Return the variance of one arm's mean, as in a stratified experiment (Imbens and Rubin 2015, chapter 9).

    V  = sum_g w_g^2 s_g^2 / n_g
    df = V^2 / sum_g [(w_g^2 s_g^2 / n_g)^2 / (n_g - 1)]        (Satterthwaite 1946)
    """
    sizes = classes.sizes[arm]
    factors = weights**2 / sizes
    variance = float(factors @ classes.sum_variances[arm])
    denominator = float((factors**2 / (sizes - 1)) @ classes.sum_squared_variances[arm])
    df = variance**2 / denominator if denominator else math.inf
    return VarianceComponent.of_arm(arm, variance, df)


def pashley_miratrix_variance(classes: SizeClasses, weights: np.ndarray) -> VarianceComponent:
    """Return the variance from the spread between groups (Pashley and Miratrix 2021, for small blocks of any size).

        V   = W^2 sum_g c_g (d_g - d)^2 / (W + sum_g c_g)
        c_g = w_g^2 / (W - 2 w_g),   W = sum_g w_g,   d = sum_g w_g d_g / W
        df  = (sum_g c_g)^2 / sum_g c_g^2 - 1

    For pairs, V is the paired t test's. It is conservative where effects vary. The degrees of freedom are ours:
    Satterthwaite's, were the groups' variances equal, less one for the mean.
    """
    total_weight = classes.counts @ weights
    c = weights**2 / (total_weight - 2 * weights)
    sum_c = classes.counts @ c
    variances = total_weight**2 * (_squared_deviations(classes, weights) @ c) / (total_weight + sum_c)
    df = max(sum_c**2 / (classes.counts @ c**2) - 1, 1)
    return VarianceComponent.of_contrasts(variances, df)


def pooled_variance(classes: SizeClasses, weights: np.ndarray, all_classes: SizeClasses) -> VarianceComponent:
    """Return the variance if an arm's outcomes vary alike in every group: V_a = s_a^2 sum_g w_g^2 / n_ga.

    Args:
        classes: The groups whose variance is wanted.
        weights: w_g, for each of those classes.
        all_classes: The groups over which s_a^2, an arm's variance within groups, is pooled.
    """
    dfs = (all_classes.sizes - 1) @ all_classes.counts
    squares_within_groups = ((all_classes.sizes - 1) * all_classes.sum_variances).sum(axis=1)
    pooled = pool_by_arm(squares_within_groups, dfs)
    control, treated = (pooled * ((1 / classes.sizes) @ (classes.counts * weights**2))).tolist()
    return VarianceComponent(control, treated, control + treated, dfs[dfs > 0].min())


def two_pairs_variance(classes: SizeClasses, weights: np.ndarray) -> VarianceComponent:
    """Return the paired t test's variance where two pairs are all that matched: V = sum_g (d_g - d)^2 / 2.

    One pair has no variance.
    """
    if classes.counts.sum() != 2:
        return UNKNOWN
    return VarianceComponent.of_contrasts(_squared_deviations(classes, weights).sum(axis=1) / 2, df=1)


def _squared_deviations(classes: SizeClasses, weights: np.ndarray) -> np.ndarray:
    """Return each class's sum of (d_g - d)^2, of shape (3, classes)."""
    counts = classes.counts
    sums = classes.sums
    overall_means = sums @ weights / (counts @ weights)
    between_classes = counts * (sums / counts - overall_means[:, None]) ** 2
    within_classes = np.maximum(classes.sums_of_squares - sums**2 / counts, 0)
    return between_classes + within_classes


def abadie_imbens_variance(sums: Mapping[str, np.ndarray], n_target: float) -> list[VarianceComponent]:
    """Return the variance of each arm's mean after matching with replacement (Abadie and Imbens 2006).

        V_a = sum_i w_i^2 s_i^2 / N^2,   over the units of arm a

    A unit's weight w_i counts its every use. Abadie and Imbens take s_i^2 from its neighbours in its own arm; we
    take that arm's sample variance in its own group. A singleton takes its arm's mean s_i^2.

    Args:
        sums: For each arm, controls first:
            "weighted_variance", the sum of w_i^2 s_i^2 over the units that are not singletons;
            "variance", the sum of s_i^2 over those units;
            "with_variance", how many they are;
            "singleton_squared_weight", the sum of w_i^2 over the singletons.
        n_target: N, the units in the target population.
    """
    n_with_variance = sums["with_variance"]
    mean_variances = pool_by_arm(sums["variance"], n_with_variance)
    squared_weights = sums["singleton_squared_weight"]
    of_singletons = np.where(squared_weights > 0, squared_weights * mean_variances, 0)
    variances = (sums["weighted_variance"] + of_singletons) / n_target**2
    n_informing = np.where(n_with_variance > 0, n_with_variance, n_with_variance.sum())
    dfs = np.maximum(n_informing / 2, 1)  # at worst the units come in twos, each with one degree of freedom
    return VarianceComponent.of_arms(variances, dfs)


def pool_by_arm(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return sums / counts for each arm. An arm with nothing to average takes the other's mean."""
    overall = sums.sum() / counts.sum() if counts.any() else math.nan
    return np.where(counts > 0, sums / np.maximum(counts, 1), overall)
