"""The ledger: what the paper claims, what we measure, and a computed verdict.

An experiment's YAML lists claims:

    claims:
      - claim: FLAME-early matches most of the 20,000 units
        paper: over 15,000            # as printed
        measurement: early_matched    # a key of the experiment's measurements
        check: {above: 15000}         # any of equals, above, below, at_least, at_most, near with within
        note: Optional, and shown whatever the verdict.

and one of its rules saves what it found:

    write_measurements(path, {"early_matched": 17512, "order": Measurement(True, shown="x3, x2, x1")})

A value from a sample or a simulation of the paper's data is saved with `stand_in="a 10,000-row sample"`.
The ledger shows it, but it can neither reproduce nor contradict the claim.
"""

import json
import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from flamematch.errors import InputError, suggest
from flamepaper.markdown import markdown_table

Claim = Mapping[str, Any]

_COMPARISONS = {
    "equals": operator.eq,
    "above": operator.gt,
    "below": operator.lt,
    "at_least": operator.ge,
    "at_most": operator.le,
}


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    DIFFERS = "differs"
    NEEDS_FULL_DATA = "not checkable without the full data"
    NEEDS_LONGER_RUN = "not checkable within the cap"


@dataclass(frozen=True)
class Measurement:
    """One finding. `value` is a number, boolean, text or list; None if the data at hand cannot give it."""

    value: Any
    shown: str | None = None  # the ledger's wording, if not the bare value
    stand_in: str | None = None  # what was used in place of the paper's data
    lower_bound: bool = False  # the run was stopped at a cap, so the true value is larger


def write_measurements(path: str | Path, values: Mapping[str, Any], *, stand_in: str | None = None) -> None:
    """Save plain values or `Measurement`s by name. `stand_in` applies to all that name none themselves."""
    saved = {}
    for name, value in values.items():
        found = value if isinstance(value, Measurement) else Measurement(value)
        fields = asdict(replace(found, stand_in=found.stand_in or stand_in))
        saved[name] = {"value": _plain(fields.pop("value"))} | {k: v for k, v in fields.items() if v}
    Path(path).write_text(json.dumps(saved, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_measurements(path: str | Path) -> dict[str, Measurement]:
    saved = json.loads(Path(path).read_text(encoding="utf-8"))
    return {name: Measurement(**fields) for name, fields in saved.items()}


def judge(check: Mapping[str, Any], found: Measurement) -> Verdict:
    if found.stand_in or found.value is None:
        return Verdict.NEEDS_FULL_DATA
    if not found.lower_bound:
        return Verdict.REPRODUCED if _holds(check, found.value) else Verdict.DIFFERS
    # The truth lies somewhere above the bound: decide only if every such value gets the same verdict.
    least = math.nextafter(found.value, math.inf)
    if _holds(check, least) and _holds(check, math.inf):
        return Verdict.REPRODUCED
    ceilings = [check[key] for key in ("equals", "below", "at_most") if key in check]
    if "near" in check:
        ceilings.append(check["near"] + check["within"])
    return Verdict.DIFFERS if least > min(ceilings, default=math.inf) else Verdict.NEEDS_LONGER_RUN


def ledger(
    claims: Mapping[str, Sequence[Claim]],
    measurements: Mapping[str, Mapping[str, Measurement]],
    *,
    stand_in: str | None = None,
) -> str:
    """The Markdown ledger of all experiments. `stand_in` marks the whole run as not the paper's."""
    tally: Counter[Verdict] = Counter()
    sections = []
    for experiment, listed in claims.items():
        rows = []
        for claim in listed:
            found = _look_up(claim["measurement"], measurements[experiment], experiment)
            found = replace(found, stand_in=found.stand_in or stand_in)
            verdict = judge(claim["check"], found)
            tally[verdict] += 1
            cells = [claim["claim"], _show(claim["paper"]), _ours(found), _rule(claim["check"])]
            rows.append([*cells, f"**{verdict}**", claim.get("note", "")])
        header = ["Claim", "Paper", "Ours", "Check", "Verdict", "Note"]
        sections.append(f"## {experiment}\n\n{markdown_table(header, rows)}")
    counts = [(verdict, tally[verdict]) for verdict in Verdict if tally[verdict]]
    introduction = (
        "# The paper's claims, checked\n\n"
        "The workflow writes this page from the `claims` in `experiments/*.yaml` and each experiment's\n"
        "`measurements.json`. A value from a sample or a simulation of the paper's data decides nothing.\n\n"
        + markdown_table(["Verdict", "Claims"], [*counts, ("all", tally.total())])
    )
    return "\n".join([introduction, *sections])


def _look_up(name: str, measurements: Mapping[str, Measurement], experiment: str) -> Measurement:
    if name not in measurements:
        raise InputError(f"Experiment {experiment!r} did not measure {name!r}. {suggest(name, measurements)}")
    return measurements[name]


def _holds(check: Mapping[str, Any], value: Any) -> bool:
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


def _show(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(_show, value))
    return "not measured" if value is None else str(value)


def _ours(found: Measurement) -> str:
    text = found.shown or ("> " if found.lower_bound else "") + _show(found.value)
    return f"{text} ({found.stand_in})" if found.stand_in else text


def _rule(check: Mapping[str, Any]) -> str:
    return " ".join(f"{key.replace('_', ' ')} {_show(value)}" for key, value in check.items())
