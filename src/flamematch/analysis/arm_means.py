"""The two weighted mean outcomes behind an estimate, and their sampling variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

# A variance is a sum of parts, each with its degrees of freedom.
Parts = list[tuple[float, float]]


@dataclass(frozen=True)
class ArmMeans:
    treated: float
    control: float
    units: int  # that the estimate describes
    variance: Callable[[float, float], Parts]  # of u * treated - v * control, given u and v
    model_variance: float = 0.0  # what a regression adjustment adds to that of the difference


def weight_terms(estimand: str) -> tuple[np.ndarray, np.ndarray]:
    """By arm, a and b such that a matched unit's weight is a + b * reuse."""
    is_target = np.array({"ate": (1, 1), "att": (0, 1), "atc": (1, 0)}[estimand], float)
    return is_target, is_target[::-1]


def from_size_classes(classes: pd.DataFrame, estimand: str) -> ArmMeans:
    """Without replacement. For lone units it follows Pashley and Miratrix (arXiv 1710.10342)."""
    column = {name: values.to_numpy(float) for name, values in classes.items()}
    count, n1, n0 = column["groups"], column["n_treated"], column["n_control"]
    is_target, _ = weight_terms(estimand)
    targets = is_target[0] * n0 + is_target[1] * n1
    units = (count * targets).sum()
    a = targets / units  # the weight of one group
    is_lone = (n1 == 1) | (n0 == 1)

    def within(var1: np.ndarray, var0: np.ndarray, chosen: np.ndarray) -> list[tuple[float, float]]:
        parts = []
        for variance, n in [(var1, n1), (var0, n0)]:
            each = (a**2 * variance / n)[chosen]
            total, squares = (count[chosen] * each).sum(), (count[chosen] * each**2 / (n[chosen] - 1)).sum()
            parts.append((total, total**2 / squares if squares else math.inf))
        return parts

    def variance(u: float, v: float) -> Parts:
        var1, var0 = u * u * column["var_treated"], v * v * column["var_control"]
        parts = within(var1, var0, ~is_lone)
        if not is_lone.any():
            return parts
        k, weight = count[is_lone], a[is_lone]
        d = (u * column["mean_treated"] - v * column["mean_control"])[is_lone]
        spread = (
            u * u * column["spread_treated"]
            - 2 * u * v * column["spread_both"]
            + v * v * column["spread_control"]
        )
        total = (k * weight).sum()
        squares = (d - (k * weight * d).sum() / total) ** 2 + np.maximum(spread[is_lone], 0)
        if weight.max() < total / 2 * (1 - 1e-9):
            c = weight**2 / (total - 2 * weight)
            between = total**2 * (k * c * squares).sum() / (total + (k * c).sum())
            return [*parts, (between, max((k * c).sum() ** 2 / (k * c * c).sum() - 1, 1))]

        # One group outweighs the other lone ones together: pool the variance within groups instead.
        dfs = np.array([(count * (n0 - 1)).sum(), (count * (n1 - 1)).sum()])
        sums = [
            (count * (n - 1) * column[f"var_{arm}"]).sum() for n, arm in [(n0, "control"), (n1, "treated")]
        ]
        if not dfs.any():  # one or two pairs, and nothing else
            return [((k * squares).sum() / 2 if k.sum() == 2 else math.nan, 1)]
        pooled = pool_by_arm(np.array(sums), dfs)
        shares = (k * weight**2 * (u * u * pooled[1] / n1[is_lone] + v * v * pooled[0] / n0[is_lone])).sum()
        return [*parts, (shares, dfs[dfs > 0].min())]

    treated, control = (float((count * a * column[f"mean_{arm}"]).sum()) for arm in ("treated", "control"))
    return ArmMeans(treated, control, round(units), variance)


def from_reuse_sums(sums: pd.DataFrame, estimand: str) -> ArmMeans:
    """With replacement, after Abadie and Imbens (2006). A lone unit takes its arm's mean variance."""
    arm, is_lone = sums["treated"].to_numpy(int), sums["lone"].to_numpy(bool)
    a, b = (terms[arm] for terms in weight_terms(estimand))
    column = {name: values.to_numpy(float) for name, values in sums.items()}
    units = (a * column["own"]).sum()
    control, treated = np.bincount(arm, a * column["own_y"] + b * column["k_y"], 2) / units
    known = np.bincount(arm, column["own"] * ~is_lone, 2)

    def variance(u: float, v: float) -> Parts:
        pooled = pool_by_arm(np.bincount(arm, column["own_v"] * ~is_lone, 2), known)
        squares = a * column["own_v"] + 2 * a * b * column["own_k_v"] + b * column["k_k_v"]
        by_arm = np.bincount(arm, squares * np.where(is_lone, pooled[arm], 1), 2) / units**2
        dfs = np.maximum(np.where(known > 0, known, known.sum()) / 2, 1)  # at worst, they come in twos
        return [(v * v * by_arm[0], dfs[0]), (u * u * by_arm[1], dfs[1])]

    return ArmMeans(float(treated), float(control), round(units), variance)


def pool_by_arm(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each arm's mean; an arm with nothing to average borrows the other's."""
    overall = sums.sum() / counts.sum() if counts.any() else math.nan
    return np.where(counts > 0, sums / np.maximum(counts, 1), overall)
