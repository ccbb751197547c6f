"""Reads the treatment and the outcome, and decides which of two values counts as 1."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flamematch.core.plan import Outcome, Treatment
from flamematch.encoding.categories import Categories, ValueNotes, count_categories
from flamematch.encoding.columns import Column
from flamematch.errors import InputError, show, suggest
from flamematch.options import Options
from flamematch.read_options import how

_ONES = {"1", "true", "t", "yes", "y", "treated", "treatment", "treat", "exposed", "intervention"}
_ZEROS = {"0", "-1", "false", "f", "no", "n", "control", "ctrl", "c", "untreated", "unexposed", "placebo"}
_NEGATIONS = ("no", "non", "not", "un", "never", "without")


def plan_treatment(column: Column, options: Options, notes: ValueNotes) -> Treatment:
    _check_filled(column, "treatment")
    categories = count_categories(column, options.read)
    notes.add(column, categories)
    values = list(categories.counts)
    if len(values) != 2:
        raise InputError(
            f"The treatment {column.name!r} must have two values, one for treated and one for control, "
            f"but it has {len(values):,}: {show(values)}."
        )
    treated = _choose_one(column, values, options.treated_value, "treated_value", "treated")
    control = next(value for value in values if value != treated)
    return Treatment(column.name, _recode(categories, treated), str(treated), str(control))


def plan_outcome(column: Column, options: Options, notes: ValueNotes) -> Outcome:
    _check_filled(column, "outcome")
    if any(summary.kind == "date" for summary in column.summaries):
        raise InputError(f"The outcome {column.name!r} holds dates. Turn them into numbers, such as days.")
    if column.kind == "number" and options.event_value is None:
        ends = [end for s in column.summaries if s.present for end in (s.minimum, s.maximum)]
        _check_size(column.name, ends)
        is_binary = all(summary.whole for summary in column.summaries) and set(ends) <= {0, 1}
        return Outcome(column.name, None, is_binary, None)

    categories = count_categories(column, options.read)
    if all(isinstance(value, str) and _is_numeral(value) for value in categories.counts):
        # Leading zeros mark a covariate's values as codes, but an outcome can only be a number.
        as_numbers = replace(options.read, number_columns=(str(column.name),), text_columns=())
        categories = count_categories(column, as_numbers)
    notes.add(column, categories)
    values = list(categories.counts)
    is_labelled = column.name in column.sources[0].label_codes
    labelled_pair = is_labelled and len(values) == 2
    if options.event_value is None and not labelled_pair and all(isinstance(v, int | float) for v in values):
        _check_size(column.name, values)
        lookup = {raw: float(label) for raw, label in categories.label_of.items() if label is not None}
        return Outcome(column.name, lookup, set(values) <= {0, 1}, None)
    if len(values) != 2:
        words_first = sorted(values, key=_is_numeral)
        hint = f" To use the codes behind its labels, give {how('number_columns', [str(column.name)])}."
        raise InputError(
            f"The outcome {column.name!r} must hold {'' if options.event_value is not None else 'numbers, or '}"
            f"just two values, but it has {len(values):,}: {show(words_first)}.{hint if is_labelled else ''}"
        )
    event = _choose_one(column, values, options.event_value, "event_value", "the event, counted as 1")
    return Outcome(column.name, _recode(categories, event), True, str(event))


def _check_filled(column: Column, role: str) -> None:
    if column.kind == "unusable":
        raise InputError(f"The {role} {column.name!r} holds lists or other nested values.")
    if column.summaries[0].present == 0:
        raise InputError(f"The {role} {column.name!r} is empty: every value is missing.")


def _check_size(name: Hashable, values: Sequence[float]) -> None:
    for value in values:
        if not math.isfinite(value) or abs(value) > 1e100:  # sums of squares must stay finite
            raise InputError(
                f"The outcome {name!r} holds {value}. Rescale it, or set such values to missing."
            )


def _is_numeral(value: object) -> bool:
    try:
        float(str(value))
    except ValueError:
        return False
    return True


def _recode(categories: Categories, one: object) -> dict[Any, int]:
    return {raw: int(label == one) for raw, label in categories.label_of.items() if label is not None}


def _choose_one(column: Column, pair: list[Any], chosen: object, option: str, meaning: str) -> Any:
    codes = column.sources[0].label_codes.get(column.name, {})
    if chosen is not None:
        for spell in (lambda value: value, _spelling):
            for value in pair:
                if spell(value) == spell(chosen) or (value in codes and spell(codes[value]) == spell(chosen)):
                    return value
        raise InputError(
            f"{option} is {chosen!r}, which {column.name!r} never holds. {suggest(chosen, pair)}"
        )
    one = _plain_one(pair, codes)
    if one is None:
        raise InputError(
            f"{column.name!r} holds {show(pair)}, and it is not plain which is {meaning}. Say so with "
            f"{option}={pair[-1]!r} (--{option.replace('_', '-')}), or with the other value."
        )
    return one


def _plain_one(pair: list[Any], codes: Mapping[Any, Any]) -> Any:
    """The value that plainly means yes, by its words or else by a labelled code of 1 against 0."""
    for one, zero in (pair, pair[::-1]):
        yes, no = _spelling(one), _spelling(zero)
        if (yes in _ONES and no in _ZEROS) or no in (prefix + yes for prefix in _NEGATIONS):
            return one
    for one, zero in (pair, pair[::-1]):
        if (codes.get(one), codes.get(zero)) == (1, 0):
            return one
    return None


def _spelling(value: object) -> str:
    if _is_numeral(value):
        return repr(float(str(value))).removesuffix(".0")
    return re.sub(r"[\s_-]+", "", str(value).casefold())
