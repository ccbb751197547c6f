"""The plan of a run: the role of each column, and the code of each value. Engines apply it to rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MISSING_LABEL = "(missing)"
RARE_LABEL = "(rare values)"
MAX_MAGNITUDE = 1e100  # beyond it, sums of squares may overflow: a covariate's number counts as infinite


@dataclass(frozen=True)
class Covariate:
    """How one column becomes the codes 0 to `size - 1`: through `lookup`, or else through `edges`."""

    name: Hashable
    labels: tuple[Any, ...]  # what each code stands for
    counts: tuple[float, ...]  # about how many rows hold each code
    lookup: Mapping[Any, int] | None  # from each value that `Source.value_counts` gave
    edges: tuple[float, ...] | None  # of a binned column: a value's code is the number of edges below it
    null_code: int  # the code that NULL and NaN get
    missing_code: int | None  # the last code, if it stands for a missing value
    is_date: bool = False
    # For a binned column of text or objects, the number that each value stands for.
    numerals: Mapping[Any, float] | None = None
    # For many categories that have an order and are not binned, a number for each code; NaN for the missing one.
    positions: tuple[float, ...] | None = None

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def shares(self) -> np.ndarray:
        return np.array(self.counts, float) / sum(self.counts)

    @property
    def simpson_index(self) -> float:
        """The probability that two rows drawn at random agree on it, which is Simpson's index."""
        return float(self.shares @ self.shares)

    @property
    def is_measured(self) -> bool:
        """Whether it is a binned column of numbers, whose means can be compared between the arms."""
        return self.lookup is None and not self.is_date


@dataclass(frozen=True)
class Treatment:
    name: Hashable
    lookup: Mapping[Any, int]  # 1 treated, 0 control; a value that is not here is missing
    treated_label: str
    control_label: str


@dataclass(frozen=True)
class Outcome:
    name: Hashable  # None where units are matched before any outcome is seen: engines then hold zeros
    lookup: Mapping[Any, float] | None  # None: its own numbers; otherwise a value that is not here is missing
    is_binary: bool  # every outcome is 0 or 1
    event_label: str | None  # the value that counts as 1, if it was recoded
    unit: str | None = None  # of a duration, such as "seconds"


@dataclass(frozen=True)
class DesignColumn:
    """Sampling weights, clusters, design strata or a score. An engine adds the stratum's code to its clusters'."""

    name: Hashable
    lookup: Mapping[Any, float] | None  # None: its own numbers


@dataclass(frozen=True)
class Plan:
    """The role and the coding of every column that a run uses.

    A row is excluded if it lacks the treatment, the outcome or the treatment received, if its sampling weight
    is 0 or, when `missing` is "drop", if it holds a missing code.
    """

    treatment: Treatment  # the column whose two arms are matched, which is the instrument if there is one
    outcome: Outcome
    covariates: tuple[Covariate, ...]
    exact: tuple[int, ...]  # these and `order` are positions in `covariates`
    order: tuple[int, ...] | None
    missing: str
    id_column: Hashable | None
    holdout_share: float | None  # None with a holdout table, and when nothing has to be learned
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()  # doubts about the input, worst first
    design: Mapping[str, DesignColumn] = field(default_factory=dict)  # under the names in `terms.DESIGN`
    uptake: Outcome | None = None  # with an instrument, the treatment that was taken
    propensity: DesignColumn | None = None  # the user's own score
    role_notes: tuple[str, ...] = ()  # those of `notes` that say how the treatment and the outcome were read

    @property
    def carried(self) -> dict[str, DesignColumn | Outcome]:
        """The columns that an engine keeps beside each unit, under the names in `terms.DESIGN`."""
        return {**self.design, **({} if self.uptake is None else {"uptake": self.uptake})}

    @property
    def has_outcome(self) -> bool:
        return self.outcome.name is not None

    @property
    def is_weighted(self) -> bool:
        return "sampling_weight" in self.design

    @property
    def droppable(self) -> list[int]:
        exact = set(self.exact)
        if len(self.covariates) < 2:
            return []
        return [j for j in range(len(self.covariates)) if j not in exact]

    @property
    def measured(self) -> list[int]:
        return [j for j, covariate in enumerate(self.covariates) if covariate.is_measured]

    @property
    def numbered(self) -> list[int]:
        """The covariates whose unbinned numbers an engine keeps. A date's number is its seconds."""
        return [j for j, covariate in enumerate(self.covariates) if covariate.edges is not None]

    def sampling_weights(self, rows: Any) -> np.ndarray:
        """Return those of a frame of units, which are 1 if the run has none."""
        return rows["sampling_weight"].to_numpy(float) if self.is_weighted else np.ones(len(rows))

    def keeps_missing_apart(self, covariate: Covariate) -> bool:
        """Whether a treated unit's missing code is raised by one in keys, so that it meets no control."""
        return self.missing == "never" and covariate.missing_code is not None

    def key_sizes(self) -> list[int]:
        """How many codes each covariate can take in a key."""
        return [
            covariate.size + 1 if self.keeps_missing_apart(covariate) else covariate.size
            for covariate in self.covariates
        ]


def code_dtype(size: int) -> type[np.integer]:
    return np.uint8 if size <= 256 else np.int32
