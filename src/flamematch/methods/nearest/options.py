"""The arguments that only `nearest` takes, checked before any data is read."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from flamematch.core.options import (
    DISTANCES,
    SET_ALGORITHMS,
    Options,
    check_choice,
    check_flag,
    check_whole,
    checked_estimand,
    is_number,
    quoted,
)
from flamematch.errors import InputError

SCORE_KEY = "propensity"  # in a dict of calipers it means the score, unless a column has that name


@dataclass(frozen=True)
class NearestOptions:
    algorithm: str
    estimand: str
    distance: str
    ratio: int
    replace: bool | None  # None reuses partners only if they are too few
    score_caliper: float | None  # in standard deviations of the logit
    calipers: Mapping[Hashable, float | timedelta]  # by name, in the column's own units
    widths: Mapping[int, float] = field(default_factory=dict)  # the same by position, once `limits.resolved`

    @classmethod
    def of(
        cls,
        options: Options,
        *,
        algorithm: Any,
        estimand: Any,
        distance: Any,
        ratio: Any,
        replace: Any,
        caliper: Any,
    ) -> Self:
        """Return the options, with the defaults filled in, or raise an `InputError`."""
        estimand = checked_estimand(estimand)
        if options.instrument is not None or estimand == "late":
            raise InputError(
                "`nearest` cannot use an instrument, or give its local effect. Use `estimate` or `match`."
            )
        check_choice("algorithm", algorithm, SET_ALGORITHMS)
        check_whole("ratio", ratio, 1)
        if algorithm == "full" and ratio != 1:
            raise InputError("Full matching chooses the size of each set itself, so it takes no `ratio`.")
        score_caliper, calipers = _calipers(caliper)
        return cls(
            algorithm=algorithm,
            estimand=estimand,
            distance=_distance(distance, options),
            ratio=int(ratio),
            replace=_replacement(replace, algorithm, estimand),
            score_caliper=score_caliper,
            calipers=calipers,
        )

    @property
    def centre_arms(self) -> tuple[int, ...]:
        """The arm that is served in each pass, where 1 is the treated. Full matching serves both arms in one."""
        if self.estimand == "ate" and self.algorithm != "full":
            return 1, 0
        return (0,) if self.estimand == "atc" else (1,)


def allows_for_bias(settings: Mapping[str, Any], is_weighted: bool) -> bool:
    """Return whether a plain interval allows for bias. Matches on one score need none, until weights unbalance them."""
    return is_weighted or settings["distance"] != "propensity"


def _distance(distance: Any, options: Options) -> str:
    has_outcome = options.outcome is not None
    if distance is None:
        return "learned" if has_outcome and options.propensity is None else "propensity"
    check_choice("distance", distance, DISTANCES)
    if distance == "learned" and not has_outcome:
        raise InputError(
            "The learned distance is learned from the outcome, and there is none. Name the `outcome`, or use "
            "the distance 'propensity' or 'mahalanobis'."
        )
    return str(distance)


def _replacement(replace: Any, algorithm: str, estimand: str) -> bool | None:
    if replace is not None:
        check_flag("replace", replace)
    if estimand == "ate" and algorithm != "full":
        if algorithm == "optimal" or (replace is not None and not replace):
            raise InputError(
                "The ATE needs matches for every unit of both arms, which sets of a fixed size cannot give without "
                "replacement. Use algorithm='full', or the default algorithm with replacement."
            )
        return True
    if algorithm == "greedy":
        return None if replace is None else bool(replace)
    if replace:
        raise InputError(
            f"In {algorithm} matching each unit is in one set, so it takes no `replace`. With replacement, the "
            "default algorithm already finds the least total distance."
        )
    return False


def _calipers(caliper: Any) -> tuple[float | None, dict[Hashable, float | timedelta]]:
    """Return the caliper on the score, and those that are given by name."""
    if caliper is None:
        return None, {}
    if not isinstance(caliper, Mapping):
        return checked_score_caliper(caliper), {}
    widths = {name: pd.Timedelta(w) if isinstance(w, np.timedelta64) else w for name, w in caliper.items()}
    for name, width in widths.items():
        size = width.total_seconds() if isinstance(width, timedelta) else width
        if not (is_number(size) and 0 <= size < math.inf):
            raise InputError(
                f"The caliper on {name!r} must be a finite number, 0 or more, not {quoted(width)}."
            )
    return None, widths


def checked_score_caliper(width: Any) -> float:
    if not (is_number(width) and 0 < width < math.inf):
        raise InputError(
            "caliper must be a finite number above 0, in standard deviations of the propensity score's logit, such "
            f"as 0.2; or a dict from covariate to width, such as {{'age': 5}}. It cannot be {quoted(width)}."
        )
    return float(width)
