"""Tell the answers to a tick-all question, such as "1,3", from numbers with a decimal comma."""

import re
from collections.abc import Iterable

_LIST = re.compile(r"(0|[1-9]\d?)(([,;|] ?| )[1-9]\d?)*")
_MOST_OPTIONS = 24  # below the 25 of 1,25


def _items(values: Iterable[str]) -> list[list[int]]:
    """The ticks of each answer that has several; none at all if some value is no such answer."""
    answers = []
    for text in values:
        if not _LIST.fullmatch(text):
            return []
        if len(ticks := list(map(int, re.findall(r"\d+", text)))) > 1:
            answers.append(ticks)
    return answers


def may_be_lists(values: Iterable[str]) -> bool:
    """Whether no answer ticks an option twice, and the options come in order or are few."""
    answers = _items(values)
    if not answers or any(len(set(ticks)) < len(ticks) for ticks in answers):
        return False
    last = max(map(max, answers))
    is_sorted = all(ticks == sorted(ticks) for ticks in answers)
    return last <= (_MOST_OPTIONS if is_sorted else 9) or max(map(len, answers)) > 2


def must_be_lists(values: Iterable[str]) -> bool:
    """Whether so many answers rise that measurements would hardly do it by chance."""
    answers = _items(values)
    firsts, lasts = ({ticks[end] for ticks in answers} for end in (0, -1))
    is_varied = len(answers) >= 6 and min(len(firsts), len(lasts)) >= 3
    return is_varied and all(ticks == sorted(set(ticks)) and ticks[-1] <= _MOST_OPTIONS for ticks in answers)
