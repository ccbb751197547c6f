"""The decisions behind an answer, and the notes and warnings that are written from them."""

from collections.abc import Iterable

from flamematch.core.decisions import RULES, Decision, in_order
from flamematch.diagnostics.input_checks import check_later
from flamematch.errors import show
from flamematch.inference.effects import model_in_use
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample


def decisions_behind(sample: MatchedSample, question: Question) -> list[Decision]:
    """Return those of the checks, of the method and of the outcome model, if the answer rests on one."""
    checked = check_later(sample, question).decisions
    model = model_in_use(sample, question)
    return in_order([*sample.record.decisions, *checked, *(() if model is None else model.decisions)])


def find_notes(sample: MatchedSample, question: Question) -> list[str]:
    notes = [*about(sample, question.outcome).plan.notes, *check_later(sample, question).notes]
    return list(dict.fromkeys([*notes, *remarks(decisions_behind(sample, question), "note")]))


def remarks(decisions: Iterable[Decision], kind: str) -> list[str]:
    """Return a sentence or two for each decision that was taken, and whose rule has a "note" or a "warning"."""
    sentences = []
    for decision in decisions:
        advice = getattr(RULES[decision.name], kind)
        if decision.is_taken and advice is not None:
            sentences.append(f"{decision.sentence(show(decision.columns))} {advice}".rstrip())
    return sentences
