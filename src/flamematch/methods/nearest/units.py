"""The eligible units as arrays, in the random order that breaks ties, and their covariates as numbers."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.plan import Plan
from flamematch.core.protocols import Relation
from flamematch.diagnostics.balance import category_numbers
from flamematch.inference.sample import IS_ELIGIBLE
from flamematch.methods.nearest.tie_breaking import (
    covariate_order,
    fingerprints,
    frequency_ranks,
    random_order,
)
from flamematch.nuisance.rows import model_columns

MAX_INDICATORS = 200  # for one covariate; its rarer categories share one
MAX_INDICATORS_IN_ALL = 800  # the time of a fit grows with the cube of their number
_MAX_CELLS = 4_000_000  # in a block of a design matrix


def eligible_rows(units: Relation, plan: Plan, seed: int, ids: pd.Series | None = None) -> pd.DataFrame:
    """Return the eligible units, with the `model_columns`, in the random order that breaks ties."""
    rows = joined(units.chunks(model_columns(plan) | {"is_eligible": IS_ELIGIBLE}), keeps_index=False)
    eligible = np.flatnonzero(rows.pop("is_eligible"))

    traits = trait_fingerprints(rows, plan, seed)
    if ids is None:
        tie_breakers = fingerprints(rows[name].to_numpy(float) for name in ["outcome", *plan.design])
    else:
        tie_breakers = pd.util.hash_pandas_object(ids, index=False).to_numpy()
    order = random_order(traits[eligible], tie_breakers[eligible], are_unique=ids is not None)
    chosen = eligible[order]
    columns = {name: values.to_numpy().take(chosen) for name, values in rows.items()}
    return pd.DataFrame(columns, copy=False)


def trait_fingerprints(rows: pd.DataFrame, plan: Plan, seed: int) -> np.ndarray:
    """Return a hash of each row's arm and covariates."""
    values = (
        rows[f"v{j}"].to_numpy(float)
        if f"v{j}" in rows
        else frequency_ranks(plan.covariates[j])[rows[f"x{j}"]]
        for j in covariate_order(plan)
    )
    return fingerprints(chain([rows["treated"].to_numpy(float)], values), seed)


@dataclass(frozen=True)
class Feature:
    """One column of a distance: a standardised number, or the codes of a category."""

    covariate: int
    values: np.ndarray
    n_categories: int = 0  # 0 for a number
    max_indicators: int = MAX_INDICATORS

    @cached_property
    def indicators(self) -> np.ndarray:
        """For each code, its column among the indicators, or -1 for the commonest, which needs none."""
        counts = np.bincount(self.values, minlength=self.n_categories)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        return np.where(counts > 0, np.minimum(ranks, self.max_indicators) - 1, -1)

    @property
    def width(self) -> int:
        """Its columns in a design matrix."""
        return int(self.indicators.max()) + 1 if self.n_categories else 1

    @property
    def is_pooled(self) -> bool:
        """Whether several categories share the last indicator."""
        return bool(self.n_categories and np.count_nonzero(self.indicators == self.max_indicators - 1) > 1)


def covariate_numbers(rows: pd.DataFrame, plan: Plan, j: int) -> np.ndarray | None:
    """Return covariate j in its own units, with NaN for a missing value, or None if it does not hold numbers."""
    if plan.covariates[j].edges is None:
        by_code = category_numbers(plan.covariates[j])
        return None if by_code is None else by_code[rows[f"x{j}"].to_numpy()]
    numbers = rows[f"v{j}"].to_numpy(float)
    is_missing = np.isnan(numbers)
    if plan.missing == "impute" and is_missing.any() and not is_missing.all():
        return np.where(is_missing, np.median(numbers[~is_missing]), numbers)
    return numbers


def features_of(rows: pd.DataFrame, plan: Plan, categorical: Collection[int]) -> list[Feature]:
    """Return the columns that vary. The covariates in `categorical` are categories even if they hold numbers.

    A missing number is set to the mean, and gets an indicator beside it (Rosenbaum and Rubin 1984). An infinite one
    counts as the most extreme of the others.
    """
    features = []
    for j in covariate_order(plan):
        covariate = plan.covariates[j]
        numbers = None if j in categorical else covariate_numbers(rows, plan, j)
        if numbers is None:
            features.append(Feature(j, frequency_ranks(covariate)[rows[f"x{j}"]], covariate.size))
            continue
        is_finite = np.isfinite(numbers)
        if is_finite.all():
            features.append(Feature(j, _standardised(numbers)))
        elif is_finite.any():
            finite = numbers[is_finite]
            filled = np.nan_to_num(numbers, nan=finite.mean(), posinf=finite.max(), neginf=finite.min())
            features.append(Feature(j, _standardised(filled)))
            features.append(Feature(j, np.isnan(numbers).astype(np.intp), n_categories=2))
    features = [feature for feature in features if np.ptp(feature.values) > 0]
    widths = np.array([feature.width for feature in features if feature.n_categories])
    most = MAX_INDICATORS
    while most > 1 and np.minimum(widths, most).sum() > MAX_INDICATORS_IN_ALL:
        most -= 1
    if most < MAX_INDICATORS:
        features = [replace(feature, max_indicators=most) for feature in features]
    return features


def _standardised(numbers: np.ndarray) -> np.ndarray:
    spread = numbers.max() - numbers.min()
    if spread == 0:
        return np.zeros(len(numbers))
    shares = (numbers - numbers.min()) / spread  # whose squares neither overflow nor vanish
    return (shares - shares.mean()) / shares.std()


def design_width(features: list[Feature]) -> int:
    return 1 + sum(feature.width for feature in features)


def design_times(features: list[Feature], n_rows: int, coefficients: np.ndarray) -> np.ndarray:
    return np.concatenate([block @ coefficients for _, block in design_blocks(features, n_rows)])


def design_blocks(features: list[Feature], rows: np.ndarray | int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the design matrix of these rows, or of the first so many, in blocks that each fit in little memory.

    Each block comes with its span among the rows. The first column is the intercept.
    """
    n_rows = rows if isinstance(rows, int) else len(rows)
    width = design_width(features)
    step = max(_MAX_CELLS // width, 1)
    for start in range(0, n_rows, step):
        span = slice(start, min(start + step, n_rows))
        chosen = span if isinstance(rows, int) else rows[span]
        block = np.zeros((span.stop - span.start, width), order="F")
        block[:, 0] = 1
        column = 1
        for feature in features:
            if feature.n_categories:
                places = feature.indicators[feature.values[chosen]]
                marked = np.flatnonzero(places >= 0)
                block[marked, column + places[marked]] = 1
            else:
                block[:, column] = feature.values[chosen]
            column += feature.width
        yield span, block
