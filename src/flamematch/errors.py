"""The errors that users see, and helpers that word them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the options cannot be used; the message names the cause."""


class DatabaseError(InputError):
    """The database could not be reached, or refused a step."""


def show(values: Iterable[object], most: int = 6) -> str:
    """Quote the first few values for a message."""
    listed = list(values)
    shown = ", ".join(repr(v) if isinstance(v, str) else str(v) for v in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to a misspelt name, or else lists the choices."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1)
    if nearest:
        return f"Did you mean {show([by_text[nearest[0]]])}?"
    return f"Choose from {show(by_text.values(), most=12)}."


def refuse_options(who: str, advice: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{who} cannot honour {option}. {advice}")
