"""The groups that have enough units in both arms to be read one by one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flamematch.core.terms import GROUP, LEVEL, add_up, code
from flamematch.inference.group_means import group_means
from flamematch.inference.intervals import Effect, to_effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import OWN, SIZES, MatchedSample, held
from flamematch.inference.survey_means import survey_means

MIN_IN_ARM = 10
_IS_READABLE = (SIZES[0] > MIN_IN_ARM - 1) * (SIZES[1] > MIN_IN_ARM - 1)


class Group(NamedTuple):
    level: int
    codes: list[int]  # by covariate
    n_treated: int
    n_control: int
    effect: Effect  # the plain comparison of its two arms


def count_readable(sample: MatchedSample) -> tuple[int, float]:
    """Return the number of such groups, and the share of the matched units whose own group is one of them."""
    own = OWN[0] + OWN[1]
    terms = {"groups": _IS_READABLE, "inside": _IS_READABLE * own, "all": own}
    sums = sample.group_sums.totals(terms, {}).sum()
    return round(sums["groups"]), float(sums["inside"] / (sums["all"] or 1))


def readable_groups(sample: MatchedSample, question: Question, most: int) -> list[Group]:
    """Return at most so many, those whose smaller arm is largest, in the order of their numbers."""
    other = about(sample, question.outcome)
    n_covariates = len(sample.plan.covariates)
    sizes = {"n_treated": SIZES[1], "n_control": SIZES[0]}
    rows = other.group_sums.having(_IS_READABLE).totals(sizes, {"group": GROUP}).astype(np.int64)
    rows = rows.assign(smaller=rows[["n_treated", "n_control"]].min(axis=1)).nlargest(most, "smaller")
    if rows.empty:
        return []
    rows = rows.sort_values("group")
    place = add_up(GROUP.equals(group) * k for k, group in enumerate(rows["group"].tolist(), 1)).whole()
    traits = {"level": LEVEL} | {f"x{j}": code(j) for j in range(n_covariates)}
    totals = sample.matches.groups.having(place > 0).totals(traits, {"place": place})
    shared = totals[list(traits)].to_numpy(np.int64).tolist()

    # Each group is compared by itself, so every member counts once, whatever other groups it serves in.
    members = other.matches.members.having(place > 0)
    members = members.assign(is_own=(GROUP > -1).whole(), **{code(n_covariates).detail: place})
    record = replace(other.record, settings={**other.record.settings, "replace": False})
    with held(other.with_rows(other.matches.units, members, record)) as alone:
        means = (survey_means if record.plan.design else group_means)(alone, "ate", n_covariates)
    asked = replace(question, estimand="ate")
    found = []
    for k, row in enumerate(rows.itertuples()):
        level, *codes = shared[k]
        effect = to_effect(means[k + 1], asked, record.plan.outcome.is_binary)
        found.append(Group(level, codes, row.n_treated, row.n_control, effect))
    return found
