"""The arguments that only `match` takes, checked before any data is read."""

import math
from dataclasses import dataclass, field
from typing import Any

from flamematch.core.options import (
    ALGORITHMS,
    Algorithm,
    ModelName,
    Options,
    Regressor,
    check_choice,
    check_flag,
    check_model,
    check_whole,
    is_number,
    quoted,
)
from flamematch.errors import InputError
from flamematch.methods.flame.tradeoff import DefaultRule

HYBRID_DAME_COVARIATES = 10  # by default the hybrid turns to DAME when this many may still be dropped


@dataclass(frozen=True, kw_only=True)
class FlameOptions:
    holdout: Any = None  # a share of the rows, or a table
    C: float | None = None
    epsilon: float | None = None
    algorithm: Algorithm = "flame"
    replace: bool = False
    model: ModelName | Regressor | None = None
    max_levels: int | None = None
    stop_at_share: float | None = None
    flame_levels: int | None = None
    default_rule: DefaultRule = field(default_factory=DefaultRule)  # for a C or an epsilon that is not given

    @property
    def holdout_share(self) -> float | None:
        return float(self.holdout) if is_number(self.holdout) or isinstance(self.holdout, bool) else None

    @property
    def holdout_table(self) -> Any:
        return self.holdout if self.holdout_share is None else None

    def levels_of_flame(self, n_droppable: int) -> float:
        """Return how many covariates FLAME drops before DAME takes over."""
        of_hybrid = n_droppable - HYBRID_DAME_COVARIATES if self.flame_levels is None else self.flame_levels
        return {"flame": math.inf, "dame": 0, "hybrid": of_hybrid}[self.algorithm]

    def check(self, options: Options) -> None:
        """Raise an `InputError` for a value that cannot be, or for options that contradict each other."""
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_flag("replace", self.replace)
        check_model(self.model)
        self._check_numbers()
        if self.flame_levels is not None and self.algorithm != "hybrid":
            raise InputError(
                "flame_levels says when the hybrid turns to DAME, so it needs algorithm 'hybrid'."
            )
        if options.order is None:
            options.check_outcome()
            return
        learning = {
            "holdout": self.holdout is not None,
            "C": self.C is not None,
            "epsilon": self.epsilon not in (None, math.inf),
            "model": self.model is not None,
            f"algorithm {self.algorithm!r}": self.algorithm != "flame",
        }
        for name, given in learning.items():
            if given:
                raise InputError(
                    f"order fixes the drops, and {name} is for learning them: give only one of the two."
                )

    def _check_numbers(self) -> None:
        for name, count in [("max_levels", self.max_levels), ("flame_levels", self.flame_levels)]:
            if count is not None:
                check_whole(name, count, 0)
        if self.C is not None and not (is_number(self.C) and 0 <= self.C < math.inf):
            raise InputError(f"C must be a finite number, 0 or more, not {quoted(self.C)}.")
        if self.epsilon is not None and not (is_number(self.epsilon) and self.epsilon >= 0):
            raise InputError(
                f"epsilon must be a number, 0 or more (inf never stops), not {quoted(self.epsilon)}."
            )
        if self.holdout_share is not None and not 0 < self.holdout_share < 1:
            raise InputError(
                f"holdout must be a table, or a share above 0 and below 1, not {self.holdout_share!r}. "
                "To match with no holdout, give the drop order with `order`."
            )
        share = self.stop_at_share
        if share is not None and not (is_number(share) and 0 < share <= 1):
            raise InputError(f"stop_at_share must be above 0 and at most 1, not {quoted(share)}.")
