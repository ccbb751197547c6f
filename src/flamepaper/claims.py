"""What an experiment measured, and the verdict that this gives on a claim of the paper.

An experiment's YAML lists claims, as docs/reproducing.md shows, and one of its rules saves what it found:

    write_measurements(path, {"early_matched": over_seeds(counts, ",.0f"), "valid_allocations": 59})

A value from a sample or a simulation of the paper's data is saved with `stand_in="a 10,000-row sample"`.
The ledger shows it, but it can neither reproduce nor contradict the claim.
"""

import json
import math
import operator
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

Check = Mapping[str, Any]

LEAST_SHARE = 0.05
"""The share of seeds on which a check must hold for the paper's one draw to count as an ordinary one."""

_COMPARISONS = {
    "equals": operator.eq,
    "above": operator.gt,
    "below": operator.lt,
    "at_least": operator.ge,
    "at_most": operator.le,
}


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    AS_RUN = "reproduced as the authors ran it"
    WITHIN_VARIATION = "within the variation between seeds"
    DIFFERS = "differs"
    NOT_COMPARABLE = "not comparable"
    NEEDS_FULL_DATA = "needs the full data"


@dataclass(frozen=True)
class Measurement:
    """One finding. `value` is a number, boolean, text or list; None if the run cannot give it."""

    value: Any
    shown: str | None = None  # the ledger's wording, if not the bare value
    stand_in: str | None = None  # what was used in place of the paper's data
    lower_bound: bool = False  # the run was stopped at a cap, so the true value is larger
    draws: list[Any] | None = None  # the value on each seed; these are judged in place of `value`


def over_seeds(values: Iterable[Any], form: str = "", *, shown: str | None = None) -> Measurement:
    """A measurement made once on each seed. It is shown as its range, in the format `form`, or as `shown`."""
    draws = _plain(list(values))
    known = [draw for draw in draws if draw is not None]
    if not known:
        return Measurement(None)
    span = " to ".join(dict.fromkeys(f"{value:{form}}" for value in (min(known), max(known))))
    return Measurement(statistics.median_low(known), shown or span, draws=draws)


def write_measurements(path: str | Path, values: Mapping[str, Any], *, stand_in: str | None = None) -> None:
    """Save plain values or `Measurement`s by name. `stand_in` applies to all that name none themselves."""
    lines = []
    for name, value in values.items():
        found = value if isinstance(value, Measurement) else Measurement(value)
        fields = asdict(replace(found, stand_in=found.stand_in or stand_in))
        saved = {"value": _plain(fields.pop("value"))} | {k: v for k, v in fields.items() if v}
        lines.append(f"  {json.dumps(name)}: {json.dumps(saved, allow_nan=False)}")
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_measurements(path: str | Path) -> dict[str, Measurement]:
    saved = json.loads(Path(path).read_text(encoding="utf-8"))
    return {name: Measurement(**fields) for name, fields in saved.items()}


def judge(check: Check | None, printed: Measurement, as_run: Measurement | None = None) -> Verdict:
    """The verdict, from the experiment as printed and, where their code departs, as the authors ran it."""
    if check is None or printed.lower_bound:
        return Verdict.NOT_COMPARABLE
    if printed.stand_in:
        return Verdict.NEEDS_FULL_DATA
    if printed.value is None:
        return Verdict.NOT_COMPARABLE
    shares = [statistics.mean(passes(check, found)) for found in (printed, as_run) if found]
    if shares[0] == 1:
        return Verdict.REPRODUCED
    if max(shares) == 1:
        return Verdict.AS_RUN
    return Verdict.WITHIN_VARIATION if max(shares) >= LEAST_SHARE else Verdict.DIFFERS


def passes(check: Check, found: Measurement) -> list[bool]:
    """Whether the check holds, on each seed."""
    return [value is not None and _holds(check, value) for value in found.draws or [found.value]]


def _holds(check: Check, value: Any) -> bool:
    if "near" in check and abs(value - check["near"]) > check["within"]:
        return False
    return all(compare(value, check[key]) for key, compare in _COMPARISONS.items() if key in check)


def _plain(value: Any) -> Any:
    """JSON's own types, with floats cut short so that rounding noise does not alter a committed file."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    return value
