"""Run FLAME on both engines, and refuse to go on unless they agree."""

from typing import Any

import numpy as np
import pandas as pd

import flamematch
from flamepaper.generators import Simulation


def run_flame(simulation: Simulation, **options: Any) -> Any:
    return flamematch.match(simulation.data, "treated", "outcome", holdout=simulation.holdout, **options)


def match_cases(cases: dict[Any, Simulation], variants: dict[str, dict]) -> dict[str, pd.DataFrame]:
    """The units, groups and levels of every variant of FLAME on every case, stacked."""
    parts: dict[str, list[pd.DataFrame]] = {"units": [], "groups": [], "levels": []}
    for case, simulation in cases.items():
        for variant, options in variants.items():
            bit, db = (run_flame(simulation, engine=engine, **options) for engine in ("bit", "duckdb"))
            units = _numbers(bit.units, "group", "level", "cate")
            check_agreement(units, _numbers(db.units, *units), f"case {case}, variant {variant}")
            tables = {
                "units": units.assign(true_effect=simulation.true_effect),
                "groups": _numbers(bit.groups, "level", "n_treated", "n_control", "cate", "sd_bound"),
                "levels": bit.levels[["level", "dropped", "pe", "bf", "units", "groups"]],
            }
            for name, table in tables.items():
                parts[name].append(table.assign(case=case, variant=variant))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def check_agreement(bit: pd.DataFrame, db: pd.DataFrame, run: str) -> None:
    same = np.isclose(bit, db, rtol=0, atol=1e-8, equal_nan=True).all(axis=1)
    if not same.all():
        raise RuntimeError(f"FLAME-bit and FLAME-db differ on {(~same).sum():,} units in {run}.")


def _numbers(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return table[list(columns)].astype(float)
