"""Where the search stands, and the steps and stops that a strategy answers with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Tally:
    """The loop keeps these counts up to date, and strategies read them."""

    eligible_treated: int
    unmatched_treated: int
    unmatched_control: int

    @property
    def treated_share(self) -> float:
        return 1 - self.unmatched_treated / self.eligible_treated

    def bf(self, treated: int, control: int) -> float:
        """The balancing factor of these new matches. It also takes arrays."""
        return treated / max(self.unmatched_treated, 1) + control / max(self.unmatched_control, 1)


class Step(NamedTuple):
    """The next level."""

    kept: tuple[int, ...]
    dropped: tuple[int, ...]  # by FLAME, the one that goes now; by DAME, those it leaves out at this level
    pe: float = math.nan


class Level(NamedTuple):
    step: Step
    bf: float
    treated: int
    control: int
    groups: int


# Yields steps for as long as it can, and last a sentence on why it cannot go on.
Strategy = Iterator[Step | str]

ONE_LEFT = "Only one covariate is left, and it is never dropped."
ONLY_EXACT_LEFT = "Only the covariates in `exact` are left, and they are never dropped."
