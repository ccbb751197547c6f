"""The one search loop: match, ask the strategy for the next set of covariates, and match again."""

from typing import NamedTuple

from tqdm import tqdm

from flamematch.core.protocols import Engine
from flamematch.core.record import Level, Step
from flamematch.search.state import Strategy, Unmatched

MAX_DAME_LEVELS = 10_000  # unless `max_levels` says otherwise: p covariates make 2**p sets


class Stops(NamedTuple):
    """When a search ends, besides when its strategy does."""

    replaces: bool = True  # without replacement it ends once an arm is used up
    max_levels: int | None = None
    at_share: float | None = None  # of the eligible treated


def search(
    engine: Engine,
    first: Step,
    strategy: Strategy,
    unmatched: Unmatched,
    stops: Stops,
    progress: bool,
    max_levels: int | None = None,
) -> tuple[list[Level], str]:
    """Return the levels from 0, and why there are no more. `max_levels` only sizes the progress bar."""
    levels: list[Level] = []
    step: Step | str = first
    with tqdm(desc="Matching", total=max_levels, unit=" levels", leave=False, disable=not progress) as bar:
        while isinstance(step, Step):
            new = engine.match(step)
            levels.append(Level(step, unmatched.bf(new.treated, new.control), *new))
            unmatched.treated -= new.treated
            unmatched.control -= new.control
            bar.set_postfix_str(f"{unmatched.treated_share:.0%} of the treated matched", refresh=False)
            bar.update()
            reason = _reason_to_stop(unmatched, len(levels) - 1, stops)
            if reason is not None:
                return levels, reason
            step = next(strategy)
    return levels, step


def _reason_to_stop(unmatched: Unmatched, level: int, stops: Stops) -> str | None:
    if unmatched.treated == unmatched.control == 0:
        return "Every eligible unit is matched."
    if not stops.replaces and unmatched.treated == 0:
        return "Every eligible treated unit is matched; the controls that are left have no partner."
    if not stops.replaces and unmatched.control == 0:
        return (
            "The controls are used up. Matching with replacement (`replace`) would match more treated units."
        )
    if stops.at_share is not None and unmatched.treated_share >= stops.at_share - 1e-12:
        return (
            f"{unmatched.treated_share:.1%} of the eligible treated are matched, which meets stop_at_share."
        )
    if level == stops.max_levels:
        return f"The search reached max_levels ({level:,}). Raise it to match more units."
    if level == MAX_DAME_LEVELS and stops.max_levels is None:
        return (
            f"DAME reached its limit of {level:,} sets of covariates. "
            "Raise max_levels, or use algorithm 'hybrid' to narrow the covariates first."
        )
    return None
