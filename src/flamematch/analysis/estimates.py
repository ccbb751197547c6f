"""The effects that a result reports: overall, and in each category of a covariate."""

import math
from collections.abc import Hashable
from dataclasses import asdict

import pandas as pd

from flamematch.analysis.effects import Effect, Question, arm_means, to_effect
from flamematch.encoding.columns import Header
from flamematch.engines.protocol import Matches
from flamematch.record import Record

EFFECT_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "units")


def overall_effect(record: Record, matches: Matches, question: Question) -> tuple[Effect, str | None]:
    """The effect and, for a ratio that is undefined, the reason."""
    means = arm_means(record, matches, question, None)[0]
    effect = to_effect(means, question)
    if not math.isnan(effect.estimate):
        return effect, None
    return effect, (
        f"The {question.measure} is undefined: the risk is {means.treated:.3g} among the matched treated and "
        f"{means.control:.3g} among their controls. Use the difference."
    )


def subgroup_position(record: Record, name: Hashable) -> int:
    names = [covariate.name for covariate in record.plan.covariates]
    return names.index(Header(names, "list of covariates").find(name, "subgroup column"))


def subgroup_effects(record: Record, matches: Matches, j: int, question: Question) -> pd.DataFrame:
    covariate = record.plan.covariates[j]
    means = arm_means(record, matches, question, j)
    effects = {code: asdict(to_effect(found, question)) for code, found in means.items()}
    rows = [effects.get(code, {"units": 0}) for code in range(covariate.size)]
    index = pd.Index(covariate.labels, name=covariate.name, tupleize_cols=False)
    return pd.DataFrame(rows, index, list(EFFECT_COLUMNS))
