"""From two means and their variance to an effect, with its confidence interval and its p-value."""

import math
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from flamematch.inference import few_events
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.question import Question
from flamematch.inference.sample import is_target

_ROUNDING = 1e-12  # a risk this close to 0 or 1 is taken to be 0 or 1
_LARGEST_LOG = 700  # its exponential is near the largest float


@dataclass(frozen=True)
class Effect:
    """An average effect on the matched units. Its interval leaves out any bias from unmeasured confounding.

    Where too few units are matched to estimate a variance, `std_error`, the intervals and `p_value` are NaN.

    Attributes:
        estimand: Whom it describes: "ate", "att", "atc" or "late".
        measure: "difference", "risk_ratio", "odds_ratio" or "mean_ratio".
        estimate: The difference or the ratio.
        std_error: For a ratio, that of its logarithm. A ratio of 0 has none.
        ci_low: The confidence interval's lower end. A ratio's interval is found on the log scale. With few events,
            an interval is widened to an exact one.
        ci_high: Its upper end.
        confidence: The level of the intervals.
        units: How many matched units it describes.
        p_value: Two-sided, against no effect. It is under 1 - `confidence` just when the interval excludes that.
        df: The degrees of freedom of `std_error`.
        mean_treated: The mean outcome, or the risk, that the units described would have with treatment.
        mean_control: The same without treatment. An instrument gives neither mean.
        std_error_treated: The standard error of `mean_treated`.
        std_error_control: The standard error of `mean_control`.
        ci_low_treated: With `ci_high_treated`, the confidence interval of `mean_treated`.
        ci_low_control: With `ci_high_control`, the confidence interval of `mean_control`.
    """

    estimand: str
    measure: str
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    units: int
    _: KW_ONLY
    p_value: float = math.nan
    df: float = math.inf
    mean_treated: float = math.nan
    mean_control: float = math.nan
    std_error_treated: float = math.nan
    std_error_control: float = math.nan
    ci_low_treated: float = math.nan
    ci_high_treated: float = math.nan
    ci_low_control: float = math.nan
    ci_high_control: float = math.nan

    def __str__(self) -> str:
        name = self.estimand.upper()
        if self.measure != "difference":
            name += f" {self.measure.replace('_', ' ')}"
        if math.isnan(self.ci_low):
            return f"{name} {self.estimate:.4g} (too few units for an interval)"
        interval = f"{100 * self.confidence:g}% CI {self.ci_low:.4g} to {self.ci_high:.4g}"
        return f"{name} {self.estimate:.4g} ({interval})"


class Inference(NamedTuple):
    """The fields of an `Effect` that follow from an estimate and its standard error."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    df: float

    def spanning(self, low: float, high: float) -> "Inference":
        """Return it with an interval that holds these limits too. An end that was unknown becomes the limit."""
        low = float(np.fmin(self.ci_low, low))
        high = float(np.fmax(self.ci_high, high))
        return self._replace(ci_low=low, ci_high=high)


def t_inference(
    estimate: float, std_error: float, df: float, confidence: float, measure: str = "difference"
) -> Inference:
    """Return Student's t interval and test.

    interval = centre +- t(df) * std_error, where the centre is the difference, or the logarithm of the ratio.
    """
    centre = on_test_scale(estimate, measure)
    margin = std_error * critical_value(df, confidence)
    low = from_test_scale(centre - margin, measure)
    high = from_test_scale(centre + margin, measure)
    return Inference(estimate, std_error, low, high, two_sided_p_value(centre, std_error, df), df)


def arm_fields(control: Inference, treated: Inference, is_binary: bool) -> dict[str, float]:
    """Return the fields of an `Effect` that describe its two means. A risk's interval stays within 0 and 1."""
    found = {}
    for arm, mean in (("control", control), ("treated", treated)):
        ends = [mean.ci_low, mean.ci_high]
        found[f"mean_{arm}"] = mean.estimate
        found[f"std_error_{arm}"] = mean.std_error
        found[f"ci_low_{arm}"], found[f"ci_high_{arm}"] = np.clip(ends, 0, 1).tolist() if is_binary else ends
    return found


def to_effect(means: ArmMeans, question: Question, is_binary: bool) -> Effect:
    """Return the contrast of two means. Where events are few, its interval and its test hold the exact ones too."""
    measure = "risk_ratio" if is_binary and question.measure == "mean_ratio" else question.measure
    estimate = contrast(means.control, means.treated, measure)
    slopes = (math.nan, math.nan)
    if math.isfinite(on_test_scale(estimate, measure)):
        slopes = delta_method_slopes(means, measure)
    std_error = math.sqrt(means.variance(*slopes))
    found = t_inference(estimate, std_error, means.df(*slopes), question.confidence, measure)

    risks = np.clip([means.control, means.treated], 0, 1).tolist()
    sizes = means.n_effective
    if is_binary and not math.isnan(estimate) and min(sizes) > 1 and few_events.has_few_events(risks, sizes):
        found = found.spanning(*few_events.few_events_interval(risks, sizes, measure, question.confidence))
        exact_p_value = few_events.few_events_p_value(risks, sizes, measure)
        found = found._replace(p_value=float(np.fmax(found.p_value, exact_p_value)))

    control, treated = (_arm_mean(means, arm, question, is_binary) for arm in (0, 1))
    figures = found._asdict() | arm_fields(control, treated, is_binary)
    return Effect(
        question.estimand, question.measure, confidence=question.confidence, units=means.units, **figures
    )


def contrast(control: float, treated: float, measure: str) -> float:
    """Return the difference or the ratio of the treated's mean to the controls', or NaN if it is undefined."""
    if measure == "difference":
        return treated - control
    if measure == "mean_ratio":
        return treated / control if control > 0 and treated >= 0 else math.nan
    if control < _ROUNDING:
        return math.nan
    risk_ratio = treated / control if treated >= _ROUNDING else 0.0
    if measure == "risk_ratio":
        return risk_ratio
    if max(treated, control) > 1 - _ROUNDING:
        return math.nan
    return risk_ratio * (1 - control) / (1 - treated)


def on_test_scale(estimate: float, measure: str) -> float:
    """Return a difference itself, or the logarithm of a ratio, which is NaN for a ratio of 0."""
    if measure == "difference":
        return estimate
    return math.log(estimate) if estimate > 0 else math.nan


def from_test_scale(value: float, measure: str) -> float:
    """Undo `on_test_scale`."""
    if measure == "difference":
        return value
    return math.exp(min(value, _LARGEST_LOG))


def delta_method_slopes(means: ArmMeans, measure: str) -> tuple[float, float]:
    """Return u and v, such that the effect varies on its test scale as u * treated - v * control does.

    A mean m has the slope 1 in a difference, 1 / m in a log ratio, and 1 / (m (1 - m)) in a log odds ratio.
    """
    if measure == "difference":
        return 1.0, 1.0
    if measure == "odds_ratio":
        return 1 / (means.treated * (1 - means.treated)), 1 / (means.control * (1 - means.control))
    return 1 / means.treated, 1 / means.control


def critical_value(df: float, confidence: float) -> float:
    """Return the two-sided critical value of Student's t with `df` degrees of freedom."""
    if df == math.inf:
        return NormalDist().inv_cdf((1 + confidence) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + confidence) / 2))


def two_sided_p_value(estimate: float, std_error: float, df: float) -> float:
    """Return P(|T| >= |estimate / std_error|), where T is Student's t with `df` degrees of freedom."""
    if math.isnan(estimate) or math.isnan(std_error):
        return math.nan
    if std_error == 0:
        return float(estimate == 0)
    size = abs(estimate) / std_error
    if df == math.inf:
        return math.erfc(size / math.sqrt(2))
    from scipy.special import stdtr

    return float(2 * stdtr(df, -size))


def widened_std_error(effect: Effect) -> float:
    """Return the standard error or, if the interval was widened past it, the one that would give that width.

    Intervals are widened for few events and for a weak instrument. What builds on an effect should not undo that.
    """
    width = on_test_scale(effect.ci_high, effect.measure) - on_test_scale(effect.ci_low, effect.measure)
    implied = width / (2 * critical_value(effect.df, effect.confidence))
    if implied <= effect.std_error * (1 + 1e-6):
        return effect.std_error
    return implied


def _arm_mean(means: ArmMeans, arm: int, question: Question, is_binary: bool) -> Inference:
    """Return the standard error and interval of one mean: the controls' if `arm` is 0, the treated's if it is 1."""
    mean = means.treated if arm == 1 else means.control
    slopes = (1, 0) if arm == 1 else (0, 1)
    variance = means.variance(*slopes)
    # A model's error is known only for the difference. Each mean that stands in for the other arm takes it whole.
    if is_target(question.weighting)[1 - arm]:
        variance += sum(part.difference for part in means.components if part.control == part.treated == 0)
    found = t_inference(mean, math.sqrt(variance), means.df(*slopes), question.confidence)
    risk = min(max(mean, 0.0), 1.0)
    size = means.n_effective[arm]
    if is_binary and size > 1 and few_events.has_few_events([risk], [size]):
        exact = few_events.clopper_pearson(risk, size, question.confidence)
        return found.spanning(exact.low, exact.high)
    return found
