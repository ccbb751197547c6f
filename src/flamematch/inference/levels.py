"""The same matches, where only the units that were matched at some levels count for themselves."""

from dataclasses import replace

from flamematch.core.protocols import Status
from flamematch.core.record import Record
from flamematch.core.terms import GROUP, IS_OWN, STATUS, TREATED, as_term
from flamematch.inference.effects import effects_by_code
from flamematch.inference.intervals import Effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import IS_MATCHED, MatchedSample, held, once, total


def matching_levels(record: Record) -> list[int]:
    """Return the levels that matched anybody."""
    return [number for number, level in enumerate(record.levels) if level.groups]


def at_levels(sample: MatchedSample, first: int, last: int) -> MatchedSample:
    """Return the sample in which only the units matched from level `first` to `last` are matched.

    With replacement, the units of earlier levels still serve as their partners.
    """
    record = sample.record
    start, stop = (sum(level.groups for level in record.levels[:end]) for end in (first, last + 1))
    is_within = (start - 1 < GROUP) * (stop > GROUP)  # groups are numbered by level
    status = as_term(int(Status.UNMATCHED)).where(IS_MATCHED * (1 - is_within), STATUS).whole()
    members = sample.matches.members.assign(is_own=(IS_OWN * is_within).whole())
    if not record.replace:
        members = members.assign(treated=TREATED.where(is_within, -1).whole())
    return sample.with_rows(sample.matches.units.assign(status=status), members, replace(record, shown=None))


@once
def cumulative_effect(sample: MatchedSample, question: Question, last: int) -> Effect | None:
    """Return the effect among the units matched up to a level, or None if the estimand describes none of them."""
    overall = effects_by_code(sample, question, None)[0]  # which also fits any model, to the whole sample
    if last == matching_levels(sample.record)[-1]:
        return overall
    with held(at_levels(about(sample, question.outcome), 0, last)) as part:
        if not total(part.matches.units, IS_MATCHED):
            return None
        return effects_by_code(part, replace(question, outcome=None), None).get(0)
