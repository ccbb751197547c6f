"""Reads the treatment and the outcome, and decides which of two values counts as 1."""

import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import combinations
from typing import Any

import numpy as np

from flamematch.core.options import Options
from flamematch.core.plan import MAX_MAGNITUDE, Outcome, Treatment
from flamematch.core.read_options import ReadOptions
from flamematch.core.remarks import UnitNote
from flamematch.core.shell import shell_word
from flamematch.core.source import Source
from flamematch.encoding.categories import Categories, ValueNotes
from flamematch.encoding.columns import Column
from flamematch.encoding.suspects import (
    MIN_ROWS,
    describe_suspects,
    may_hold_codes,
    number_counts,
    suspects_among,
    suspects_in,
)
from flamematch.errors import InputError, show, suggest
from flamematch.reading.values.missing_codes import MissingCodes, how_missing, how_read, means_missing
from flamematch.reading.values.spellings import DASHES

_ONES = {"1", "true", "t", "yes", "y", "treated", "treatment", "treat", "exposed", "intervention"}
_ZEROS = {"0", "-1", "false", "f", "no", "n", "control", "ctrl", "c", "untreated", "unexposed", "placebo"}
_NEGATIONS = ("no", "non", "not", "un", "never", "without")
_MIN_SCALE = 1e-40  # of an outcome whose squares and their products must not round to 0
_YES_NO_CODES = ({1, 2}, {1, 5})  # as surveys code them
_MAX_ANSWERS = 12  # with more values, a treatment is no question with a few set answers


def plan_treatment(column: Column, options: Options, notes: ValueNotes) -> Treatment:
    _check_filled(column, "treatment")
    categories = Categories(column, options.read)
    notes.add(categories)
    values = list(categories.counts)
    if options.control_value is not None and len(values) > 1:
        return _two_arms(categories, options, notes)
    if len(values) != 2:
        way = _way_to_two(categories)
        if 2 < len(values) <= _MAX_ANSWERS and options.instrument is None:
            way += " Or pick any two arms with treated_value and control_value (--treated-value, --control-value)."
        raise InputError(
            f"The treatment {column.name!r} must have two values, one for treated and one for control, "
            f"but it has {len(values):,}: {show(values)}.{way}"
        )
    treated = _choose_one(categories, options.treated_value, "treated_value", "treated")
    control = next(value for value in values if value != treated)
    return Treatment(column.name, _recode(categories, treated), str(treated), str(control))


def _two_arms(categories: Categories, options: Options, notes: ValueNotes) -> Treatment:
    control = _find_value(categories, options.control_value, "control_value")
    rest = [value for value in categories.counts if value != control]
    if options.treated_value is None and len(rest) > 1:
        raise InputError(f"control_value needs treated_value too, to pick one of {show(rest)}.")
    treated = rest[0]
    if options.treated_value is not None:
        treated = _find_value(categories, options.treated_value, "treated_value")
    if treated == control:
        raise InputError(f"treated_value and control_value are both {control!r}. Name two different arms.")
    n_others = sum(categories.counts[value] for value in rest if value != treated)
    if n_others:
        notes.append(f"The {n_others:,} rows in other arms of {categories.name!r} are excluded.")
    arms = {control: 0, treated: 1}
    lookup = {raw: arms[label] for raw, label in categories.present.items() if label in arms}
    return Treatment(categories.name, lookup, str(treated), str(control))


def plan_instrument(column: Column, read: ReadOptions, notes: ValueNotes) -> Treatment:
    """Code the instrument as 0 and 1. Which value is 1 changes no effect, so the user need not say."""
    _check_filled(column, "instrument")
    categories = Categories(column, read)
    notes.add(categories)
    values = list(categories.counts)
    if len(values) != 2:
        raise InputError(
            f"The instrument {column.name!r} must have two values, but it has {len(values):,}: {show(values)}."
            + _way_to_two(categories)
        )
    if _by_words(values) == values[0]:
        values.reverse()
    zero, one = values
    return Treatment(column.name, _recode(categories, one), str(one), str(zero))


def plan_uptake(column: Column, options: Options, notes: ValueNotes) -> Outcome:
    """Code the treatment received, as two values or as a dose, where an instrument is matched in its place."""
    if column.kind != "number" or column.summary.distinct <= 2 or options.treated_value is not None:
        treatment = plan_treatment(column, options, notes)
        return Outcome(column.name, treatment.lookup, True, treatment.treated_label)
    if not math.isfinite(column.summary.maximum - column.summary.minimum):
        raise InputError(f"The treatment {column.name!r} holds an infinite number.")
    if suspects := suspects_in(column):
        notes.stop(describe_suspects("treatment", column.name, suspects, options.read), "missing_codes")
    return Outcome(column.name, None, False, None)


def plan_outcome(
    column: Column, rows: Source, read: ReadOptions, event_value: object, notes: ValueNotes
) -> Outcome:
    """Code the outcome. Its values are checked in the `rows` that have a treatment and a weight."""
    _check_filled(column, "outcome")
    name = column.name
    if any(summary.kind == "date" for summary in column.summaries):
        raise InputError(f"The outcome {name!r} holds dates. Turn them into numbers, such as days.")
    checked = column.among(rows)
    if column.kind == "number" and event_value is None:
        ends = [end for s in column.summaries if s.present for end in (s.minimum, s.maximum)]
        _check_size(name, ends, read)
        is_binary = all(summary.whole for summary in column.summaries) and set(ends) <= {0, 1}
        summary = checked.summary
        n_blank = rows.n_rows - summary.present
        is_plain = (
            summary.distinct > 2 and not n_blank and not may_hold_codes(summary.minimum, summary.maximum)
        )
        if summary.present and not is_plain:
            _check_numbers(name, number_counts(checked), rows.n_rows, n_blank, read, notes)
        return Outcome(name, None, is_binary, None, column.unit)

    categories = Categories(column, read)
    if all(isinstance(value, str) and _is_numeral(value) for value in categories.counts):
        # Leading zeros mark a covariate's values as codes, but an outcome can only be a number.
        read = replace(read, number_columns=(str(name),), text_columns=())
        categories = Categories(column, read)
    notes.add(categories)
    values = list(categories.counts)
    is_labelled_pair = column.label_codes and len(values) == 2
    if event_value is None and not is_labelled_pair:
        labels = categories.present
        if all(isinstance(value, int | float) for value in values):
            _check_size(name, values, read)
            if 0 not in values and (dashes := sorted(DASHES.intersection(categories.missing_spellings))):
                raise InputError(
                    f"The outcome {name!r} has dashes and no 0, so a dash may mean zero. If it does, write 0 in "
                    f"its place. If it means missing, give {how_missing(read, name, dashes)}."
                )
            counts = categories.counts_in(rows)
            _check_numbers(name, counts, rows.n_rows, rows.n_rows - counts.total(), read, notes)
            numbers = {raw: float(label) for raw, label in labels.items()}
            return Outcome(name, numbers, set(values) <= {0, 1}, None)
        if all(isinstance(value, timedelta) for value in values):
            notes.append(UnitNote(name))
            seconds = {raw: duration.total_seconds() for raw, duration in labels.items()}
            return Outcome(name, seconds, False, None, "seconds")

    if len(values) == 1 and categories.n_missing:
        raise InputError(f"The outcome {name!r} is {values[0]!r} or blank. If a blank means no, fill it in.")
    if len(values) != 2:
        raise InputError(
            f"The outcome {name!r} must hold {'' if event_value is not None else 'numbers, or '}"
            f"just two values, but it has {len(values):,}: {show(sorted(values, key=_is_numeral))}."
            + _way_to_outcome(categories, event_value)
        )
    event = _choose_one(categories, event_value, "event_value", "the event, counted as 1")
    return Outcome(name, _recode(categories, event), True, str(event))


def plan_later_outcome(column: Column, rows: Source, allow: Collection[str]) -> tuple[Outcome, list[str]]:
    """An outcome that is named after the match, when nobody can say which value is the event. With its notes."""
    notes = ValueNotes(allow)
    declared = column.summary.declared
    is_few = column.kind == "category" or column.summary.distinct == 2
    pair = list(Categories(column, ReadOptions()).counts) if is_few else []
    # Labels come in the order of their codes, so words that point to the first may contradict them.
    is_doubtful = len(pair) == 2 and (
        _by_words(pair) is None
        or (pair == list(declared) != sorted(declared, key=str) and _by_words(pair) == pair[0])
    )
    if set(pair) in _YES_NO_CODES or (is_doubtful and not all(map(_is_numeral, pair))):
        raise InputError(
            f"{column.name!r} holds {show(pair)}, and it is not plain which is the event. Make it a column of 0 and "
            "1, or name it as the outcome of the run, with event_value."
        )
    return plan_outcome(column, rows, ReadOptions(), None, notes), list(map(str, notes.sentences()))


def _check_numbers(
    name: Hashable,
    counts: Mapping[float, int],
    n_rows: int,
    n_blank: int,
    read: ReadOptions,
    notes: ValueNotes,
) -> None:
    """Stop at signs that an outcome's numbers, or its blanks, do not mean what an average takes them to."""
    if len(counts) == 1:
        notes.append(f"The outcome {name!r} is {min(counts):g} in every row, so the effect can only be 0.")
    if n_rows < MIN_ROWS:
        return
    if suspects := suspects_among(counts):
        notes.stop(describe_suspects("outcome", name, suspects, read), "missing_codes")
    if set(counts) in _YES_NO_CODES:
        other = int(max(counts))
        raise InputError(
            f"The outcome {name!r} is 1 or {other}, and either may stand for yes. Name the event: "
            f"{_either('event_value', [1, other])}."
        )
    is_declared = MissingCodes(name, read).texts and len(counts) > 1
    if n_blank and counts and min(counts) > 0 and not is_declared:
        # Counts that thin out from 1 would be commonest at 0.
        thins_out = min(counts) == 1 and n_blank >= counts[1] >= max(counts.values())
        if len(counts) == 1 or 2 * n_blank > n_rows or thins_out:
            notes.stop(
                f"The outcome {name!r} is blank in {n_blank:,} of {n_rows:,} rows and is never 0, so a blank may "
                "mean zero. If it does, write 0 in its place.",
                "blank_outcome",
            )


def _no_answers(categories: Categories) -> list[Any]:
    """The values that look missing, by their words or by their codes."""
    numbers = {value: categories.codes.get(value, value) for value in categories.counts}
    suspects = suspects_among({numbers[value]: rows for value, rows in categories.counts.items()})
    return [value for value, number in numbers.items() if means_missing(value) or number in suspects]


def _way_to_two(categories: Categories) -> str:
    """Advice on how to leave a column with just two of its values."""
    values = list(categories.counts)
    if len(values) < 2:
        return ""
    if len(values) > _MAX_ANSWERS:
        return " Make a column of two values from it."
    odd = _no_answers(categories)
    rest = [value for value in values if value not in odd]
    pair = next((two for two in combinations(rest, 2) if _by_words(two) is not None), rest[:2])
    pair = pair if len(pair) == 2 else values[:2]
    others = [value for value in values if value not in pair]
    spellings = [raw for raw, label in categories.present.items() if label in others]
    return (
        f" To compare {show(pair[:1])} with {show(pair[1:])} and exclude the other rows, "
        f"give {how_missing(categories.read, categories.name, spellings)}."
    )


def _way_to_outcome(categories: Categories, event_value: object) -> str:
    name = categories.name
    values = list(categories.counts)
    odd = _no_answers(categories)
    if len(values) - len(odd) == 2 or event_value is not None:
        return _way_to_two(categories)
    if categories.codes:
        return f" To use the codes behind its labels, give {how_read(categories.read, name, 'number', odd)}."
    words = [value for value in values if not _is_numeral(value)]
    if len(words) < len(values):
        return f" If the words mean missing, give {how_read(categories.read, name, 'number')}."
    if any(_by_words(two) is not None for two in combinations(values[:_MAX_ANSWERS], 2)):
        return _way_to_two(categories)
    return " Make a column of numbers, or of two values, from it."


def _check_filled(column: Column, role: str) -> None:
    column.refuse_nested(role)
    if column.summary.present == 0:
        raise InputError(f"The {role} {column.name!r} is empty: every value is missing.")


def _check_size(name: Hashable, values: Sequence[float], read: ReadOptions) -> None:
    if 0 < max(map(abs, values), default=0) < _MIN_SCALE:
        raise InputError(f"The outcome {name!r} is everywhere below {_MIN_SCALE:g} in size. Rescale it.")
    for value in values:
        if not abs(value) <= MAX_MAGNITUDE:  # or NaN
            raise InputError(
                f"The outcome {name!r} holds {value}. Rescale it, or exclude such values with "
                f"{how_missing(read, name, [str(value)])}."
            )


def _is_numeral(value: object) -> bool:
    try:
        float(str(value))
    except ValueError:
        return False
    return True


def _recode(categories: Categories, one: object) -> dict[Any, int]:
    return {raw: int(label == one) for raw, label in categories.present.items()}


def _choose_one(categories: Categories, chosen: object, option: str, meaning: str) -> Any:
    name = categories.name
    pair = list(categories.counts)
    codes = categories.codes
    if chosen is not None:
        return _find_value(categories, chosen, option)
    worded = _by_words(pair)
    if {codes.get(value) for value in pair} == {0, 1} and not any(map(means_missing, pair)):
        zero, one = sorted(pair, key=codes.__getitem__)
        if worded == zero:
            raise InputError(
                f"In {name!r}, {one!r} has the code 1, though the words suggest {zero!r}. Say which is {meaning}: "
                f"{_either(option, pair)}."
            )
        return one
    if worded is None:
        raise InputError(
            f"{name!r} holds {show(pair)}, and it is not plain which is {meaning}. Say which: {_either(option, pair)}."
        )
    return worded


def _find_value(categories: Categories, chosen: object, option: str) -> Any:
    codes = categories.codes
    for spell in (lambda value: value, _spelling, _in_single_precision):
        for value in categories.counts:
            if spell(value) == spell(chosen) or (value in codes and spell(codes[value]) == spell(chosen)):
                return value
    raise InputError(
        f"{option} is {chosen!r}, which {categories.name!r} never holds. {suggest(chosen, categories.counts)}"
    )


def _either(option: str, values: Sequence[Any]) -> str:
    """Spell out the option with each of the values, for Python and for the command line."""
    flag = f"--{option.replace('_', '-')}"
    plain = [value if isinstance(value, int | float) else str(value) for value in values]
    return " or ".join(f"{option}={value!r} ({flag} {shell_word(str(value))})" for value in plain)


def _by_words(pair: Sequence[Any]) -> Any:
    """The value that plainly means yes, if one does."""
    for one, zero in (pair, pair[::-1]):
        yes = _spelling(one)
        no = _spelling(zero)
        if (yes in _ONES and no in _ZEROS) or no in (prefix + yes for prefix in _NEGATIONS):
            return one
    return None


def _in_single_precision(value: object) -> object:
    number = float(str(value)) if _is_numeral(value) else 0
    return np.float32(number) if 0 < abs(number) < 1e6 else value


def _spelling(value: object) -> str:
    if _is_numeral(value):
        return repr(float(str(value))).removesuffix(".0")
    return re.sub(r"[\s_-]+", "", str(value).casefold())
