"""Intervals for risks that rest on few events, where a normal approximation is far too narrow.

Each arm's risk gets a Clopper-Pearson interval at its effective sample size (Korn and Graubard 1998). The two are
combined by the method of variance estimates recovery, or MOVER (Newcombe 1998; Donner and Zou 2012).
Pairs of risks and of sizes have the controls first.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

FEW_EVENTS = 10  # events or non-events in an arm, by the usual rule for a normal approximation
_SMALLEST_P = 1e-12  # a confidence level closer to 1 than this loses its digits


class Limits(NamedTuple):
    low: float
    estimate: float
    high: float


def has_few_events(risks: Sequence[float], sizes: Sequence[float]) -> bool:
    """Return whether either arm has few events, or few non-events, at its effective size."""
    return any(size * min(risk, 1 - risk) < FEW_EVENTS for risk, size in zip(risks, sizes, strict=True))


def few_events_interval(
    risks: Sequence[float], sizes: Sequence[float], measure: str, confidence: float
) -> tuple[float, float]:
    """Return the interval of a contrast of two risks.

    A ratio needs a control risk above 0, and an odds ratio also needs both risks below 1.
    """
    control = clopper_pearson(risks[0], sizes[0], confidence)
    treated = clopper_pearson(risks[1], sizes[1], confidence)
    if measure == "difference":
        return mover_difference(control, treated)
    if measure == "odds_ratio":
        return mover_ratio(_as_odds(control), _as_odds(treated))
    return mover_ratio(control, treated)


def few_events_p_value(risks: Sequence[float], sizes: Sequence[float], measure: str) -> float:
    """Return the smallest p for which the interval at the level 1 - p excludes no effect."""
    from scipy.optimize import brentq

    no_effect = 0 if measure == "difference" else 1

    def distance_from_interval(log_p: float) -> float:
        low, high = few_events_interval(risks, sizes, measure, 1 - math.exp(log_p))
        return max(low - no_effect, no_effect - high)

    if distance_from_interval(0) <= 0:
        return 1.0
    if distance_from_interval(math.log(_SMALLEST_P)) > 0:
        return _SMALLEST_P
    return math.exp(brentq(distance_from_interval, math.log(_SMALLEST_P), 0))


def clopper_pearson(risk: float, size: float, confidence: float) -> Limits:
    """Return the exact limits of a risk with x events in n units, which need not be whole numbers.

    low is the alpha / 2 quantile of Beta(x, n - x + 1), and high the 1 - alpha / 2 quantile of Beta(x + 1, n - x).
    """
    from scipy.special import betaincinv

    events = size * risk
    non_events = size * (1 - risk)
    tail = (1 - confidence) / 2
    low = float(betaincinv(events, non_events + 1, tail)) if events > 1e-9 else 0.0
    high = float(betaincinv(events + 1, non_events, 1 - tail)) if non_events > 1e-9 else 1.0
    return Limits(low, risk, high)


def mover_difference(control: Limits, treated: Limits) -> tuple[float, float]:
    """Return the limits of p1 - p0, where each risk p has the limits l and u (Newcombe 1998).

    low  = p1 - p0 - sqrt((p1 - l1)^2 + (u0 - p0)^2)
    high = p1 - p0 + sqrt((u1 - p1)^2 + (p0 - l0)^2)
    """
    difference = treated.estimate - control.estimate
    below = math.hypot(treated.estimate - treated.low, control.high - control.estimate)
    above = math.hypot(treated.high - treated.estimate, control.estimate - control.low)
    return difference - below, difference + above


def mover_ratio(control: Limits, treated: Limits) -> tuple[float, float]:
    """Return the limits of p1 / p0 (Donner and Zou 2012). With g(x) = x (2 p - x) for a limit x of a risk p,

    low  = g(l1) / (p1 p0 + sqrt((p1 p0)^2 - g(l1) g(u0)))
    high = (p1 p0 + sqrt((p1 p0)^2 - g(u1) g(l0))) / g(l0)

    The first is their formula with its root moved to the denominator, since g(u0) may be 0.
    """
    product = treated.estimate * control.estimate
    g_treated_low, _, g_treated_high = (x * (2 * treated.estimate - x) for x in treated)
    g_control_low, _, g_control_high = (x * (2 * control.estimate - x) for x in control)
    low = 0.0
    if g_treated_low > 0:
        low = g_treated_low / (product + math.sqrt(max(product**2 - g_treated_low * g_control_high, 0)))
    high = math.inf
    if g_control_low > 0:
        high = (product + math.sqrt(max(product**2 - g_treated_high * g_control_low, 0))) / g_control_low
    return low, high


def _as_odds(risks: Limits) -> Limits:
    return Limits(*(risk / max(1 - risk, 1e-100) for risk in risks))
