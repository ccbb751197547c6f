"""Keeps the answers that a folder of an earlier release showed, although the models have changed since."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from flamematch.core.record import Shown
from flamematch.inference.intervals import Effect, from_test_scale, on_test_scale
from flamematch.inference.question import Question


def was_shown(shown: Shown | None, question: Question) -> bool:
    """Return whether the folder answered this question, for some estimand and at some level of confidence."""
    if shown is None or not shown.effects:
        return False
    outcome = None if question.outcome is None else str(question.outcome)
    asked = (question.measure, question.adjust, question.population, outcome)
    return asked == (shown.measure, shown.adjust, shown.population, shown.outcome)


def with_figures(effect: Effect, figures: Mapping[str, Any], confidence: float) -> Effect:
    """Return the effect with these figures. At another level of confidence, the interval follows their error."""
    known = numbers_for(effect, figures)
    if confidence == effect.confidence:
        return replace(effect, **known)
    kept = replace(effect, **{name: value for name, value in known.items() if not name.startswith("ci_")})
    if not effect.std_error > 0 or not math.isfinite(effect.ci_high - effect.ci_low):
        return kept

    def moved(end: float) -> float:
        margin = on_test_scale(end, effect.measure) - on_test_scale(effect.estimate, effect.measure)
        centre = on_test_scale(kept.estimate, effect.measure)
        return from_test_scale(centre + margin * kept.std_error / effect.std_error, effect.measure)

    return replace(kept, ci_low=moved(effect.ci_low), ci_high=moved(effect.ci_high))


def numbers_for(answer: Any, figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the figures that are numbers, and are fields of the answer."""
    return {f.name: figures[f.name] for f in fields(answer) if isinstance(figures.get(f.name), int | float)}
