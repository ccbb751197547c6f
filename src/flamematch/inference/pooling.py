"""Rubin's rules, which combine the estimates from several imputations of one table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flamematch.inference.intervals import (
    Effect,
    Inference,
    arm_fields,
    from_test_scale,
    on_test_scale,
    t_inference,
    widened_std_error,
)


@dataclass(frozen=True)
class PooledEffect(Effect):
    """An `Effect` combined over imputations. Its `units` is their average number of matched units.

    Attributes:
        imputations: How many results were combined.
        missing_information: The fraction of the information about the effect that missing values cost. A common rule
            is to make at least 100 times as many imputations.
    """

    imputations: int
    missing_information: float


class Pooled(NamedTuple):
    estimate: float
    std_error: float
    df: float
    missing_information: float

    def inference(self, confidence: float, measure: str = "difference") -> Inference:
        estimate = from_test_scale(self.estimate, measure)
        return t_inference(estimate, self.std_error, self.df, confidence, measure)


def rubins_rules(estimates: Sequence[float], std_errors: Sequence[float], complete_df: float) -> Pooled:
    """Combine m estimates Q and their variances U (Rubin 1987), with Barnard and Rubin's (1999) degrees of freedom.

    T      = mean(U) + (1 + 1 / m) B, where B is the sample variance of Q
    lambda = (1 + 1 / m) B / T
    1 / df = lambda^2 / (m - 1) + (v + 3) / ((v + 1) v (1 - lambda)), where v is the df with complete data
    fraction of missing information = lambda + 2 (1 - lambda) / (df + 3)
    """
    m = len(estimates)
    within = float(np.mean(np.square(std_errors)))
    between = (1 + 1 / m) * float(np.var(estimates, ddof=1))
    total = within + between
    share_between = between / total if total != 0 else 0.0
    inverse_df = share_between**2 / (m - 1)
    if complete_df < math.inf and share_between < 1:
        inverse_df += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share_between))
    df = 1 / inverse_df if inverse_df != 0 else math.inf
    missing_information = share_between + 2 * (1 - share_between) / (df + 3)
    return Pooled(float(np.mean(estimates)), math.sqrt(total), df, missing_information)


def pool_effects(effects: Sequence[Effect], is_binary: bool) -> PooledEffect:
    """Combine one effect from each imputation. A ratio is combined on the log scale."""
    first = effects[0]
    complete_df = float(np.median([effect.df for effect in effects]))
    centres = [on_test_scale(effect.estimate, effect.measure) for effect in effects]
    pooled = rubins_rules(centres, [widened_std_error(effect) for effect in effects], complete_df)
    treated = rubins_rules(
        [e.mean_treated for e in effects], [e.std_error_treated for e in effects], complete_df
    )
    control = rubins_rules(
        [e.mean_control for e in effects], [e.std_error_control for e in effects], complete_df
    )
    confidence = first.confidence
    return PooledEffect(
        estimand=first.estimand,
        measure=first.measure,
        confidence=confidence,
        units=round(np.mean([effect.units for effect in effects])),
        imputations=len(effects),
        missing_information=pooled.missing_information,
        **pooled.inference(confidence, first.measure)._asdict(),
        **arm_fields(control.inference(confidence), treated.inference(confidence), is_binary),
    )
