"""The checked arrays that every baseline works on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from flamematch.errors import InputError, show, suggest


@dataclass(frozen=True)
class Sample:
    covariates: list[str]
    x: np.ndarray
    treated: np.ndarray
    outcome: np.ndarray

    @classmethod
    def from_frame(cls, data: pd.DataFrame, covariates: list[str]) -> Self:
        if len(covariates) == 0:
            raise InputError("A baseline needs at least one covariate.")
        columns = pd.Index([*covariates, "treated", "outcome"])
        if columns.has_duplicates:
            raise InputError(
                "Covariates must differ from each other and from 'treated' and 'outcome'; "
                f"repeated: {show(columns[columns.duplicated()])}."
            )
        for name in columns:
            if name not in data.columns:
                raise InputError(f"The data has no column {name!r}. {suggest(name, data.columns)}")
            if not pd.api.types.is_numeric_dtype(data[name]):
                raise InputError(f"Column {name!r} is not numeric. Recode it, for example as indicators.")
            if not np.isfinite(data[name].to_numpy(float, na_value=np.nan)).all():
                raise InputError(f"Column {name!r} has missing or infinite values.")
        arms = data["treated"].unique()
        if set(arms) != {0, 1}:
            raise InputError(f"Column 'treated' must hold both 0 and 1 and nothing else, not [{show(arms)}].")
        return cls(
            covariates=list(covariates),
            x=data[list(covariates)].to_numpy(float),
            treated=data["treated"].to_numpy(bool),
            outcome=data["outcome"].to_numpy(float),
        )

    def __len__(self) -> int:
        return len(self.outcome)


def require_at_least(least: float, **settings: float | None) -> None:
    """Refuse any of the named settings that is below `least`; None means no limit and passes."""
    for name, value in settings.items():
        if value is not None and not value >= least:
            raise InputError(f"The setting {name!r} must be at least {least}, not {value}.")
