"""What the summaries of the synthetic experiments take and give, and the sums they share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flamepaper.claims import write_measurements
from flamepaper.generators import Simulation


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
    """Root mean squared error over the units that have an estimate."""
    return float(np.sqrt(pd.Series(errors).pow(2).mean()))


def level_table(runs: Runs, by: str) -> pd.DataFrame:
    """For each `by` ("case" or "variant") and level: the drop, the share matched so far, and the errors."""
    errors = (runs.units.cate - runs.units.true_effect).groupby([runs.units[by], runs.units.level])
    table = runs.levels[[by, "level", "dropped", "pe", "units"]].join(
        errors.agg(bias="mean", rmse=rmse), on=[by, "level"]
    )
    n_units = table[by].map(runs.units[by].value_counts())
    return table.assign(percent_matched=100 * table.groupby(by).units.cumsum() / n_units)


def group_table(runs: Runs, by: str) -> pd.DataFrame:
    """Each matched group's level, size and estimate, beside the true effect, which all units share."""
    groups = runs.groups
    return pd.DataFrame(
        {
            by: groups[by],
            "level": groups.level.astype(int),
            "units": (groups.n_treated + groups.n_control).astype(int),
            "cate": groups.cate.round(3),
            "true_effect": runs.units.true_effect.iloc[0],
        }
    )


def drop_order(levels: pd.DataFrame) -> list[str]:
    return list(levels.dropped[levels.level > 0])
