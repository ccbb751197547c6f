"""What the summaries of the synthetic experiments take and give, and the sums they share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flamepaper.claims import write_measurements
from flamepaper.generators import Simulation

RUN = ["case", "variant"]


@dataclass(frozen=True)
class Runs:
    """FLAME's stacked tables (with `case` and `variant`), and each baseline's `cate` by `case`."""

    cases: dict[Any, Simulation]
    units: pd.DataFrame
    groups: pd.DataFrame
    levels: pd.DataFrame
    baselines: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    """Data frames are saved as CSV and text as it is, under the file name that is their key."""

    files: dict[str, pd.DataFrame | str]
    measurements: dict[str, Any]

    def write(self, paths: Iterable[str], measurements: str) -> None:
        write_measurements(measurements, self.measurements)
        for path in map(Path, paths):
            content = self.files[path.name]
            if isinstance(content, str):
                path.write_text(content, encoding="utf-8")
            else:
                content.to_csv(path, index=False, float_format="%.6g")


def rmse(errors: Any) -> float:
    """Root mean squared error over the units that have an estimate. Mere rounding error counts as none."""
    return round(float(np.sqrt(pd.Series(errors).pow(2).mean())), 10)


def level_table(runs: Runs) -> pd.DataFrame:
    """For each case, variant and level: the drop, the share matched so far, and the errors."""
    units = runs.units.assign(error=runs.units.cate - runs.units.true_effect)
    errors = units.groupby([*RUN, "level"]).error.agg(bias="mean", rmse=rmse).round(10)
    table = runs.levels[[*RUN, "level", "dropped", "pe", "units"]].join(errors, on=[*RUN, "level"])
    n_units = table[RUN].join(units.groupby(RUN).size().rename("n"), on=RUN).n
    return table.assign(percent_matched=100 * table.groupby(RUN).units.cumsum() / n_units)


def group_table(runs: Runs) -> pd.DataFrame:
    """Each matched group's level, size and estimate, beside the true effect, which all units share."""
    groups = runs.groups
    return groups[RUN].assign(
        level=groups.level.astype(int),
        units=(groups.n_treated + groups.n_control).astype(int),
        cate=groups.cate.round(3),
        true_effect=runs.units.true_effect.iloc[0],
    )


def mean_errors(runs: Runs) -> pd.DataFrame:
    """The matched units' mean error, with a row for each case and a column for each variant."""
    errors = runs.units.cate - runs.units.true_effect
    return errors.groupby([runs.units.case, runs.units.variant], sort=False).mean().unstack()


def drop_order(levels: pd.DataFrame) -> list[str]:
    """The covariates in the order in which one run first dropped them."""
    every = levels.matched_on.iloc[0]
    return list(dict.fromkeys(name for kept in levels.matched_on for name in every if name not in kept))
