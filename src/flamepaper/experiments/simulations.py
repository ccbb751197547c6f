"""An experiment's simulated data sets, one file for each case."""

from pathlib import Path
from typing import Any

import pandas as pd

from flamepaper.generators import Simulation, decay_design, irrelevant_design, tradeoff_design

_GENERATORS: dict[str, Any] = {
    "irrelevant": irrelevant_design,
    "tradeoff": tradeoff_design,
    "decay": decay_design,
}


def simulate(generator: str, **arguments: Any) -> Simulation:
    return _GENERATORS[generator](**arguments)


def write_cases(folder: str | Path, design: dict[str, Any], vary: dict[str, list]) -> None:
    """Simulate `design` once for each value of the one argument in `vary`; the value names the case."""
    ((argument, values),) = vary.items()
    Path(folder).mkdir(parents=True, exist_ok=True)
    for value in values:
        simulation = simulate(**design | {argument: value})
        data = simulation.data.assign(true_effect=simulation.true_effect)
        table = pd.concat({"data": data, "holdout": simulation.holdout})
        table.attrs["relevant"] = simulation.relevant
        table.to_parquet(Path(folder, f"{value}.parquet"))


def read_cases(folder: str | Path, vary: dict[str, list]) -> dict[Any, Simulation]:
    (values,) = vary.values()
    return {value: _read(Path(folder, f"{value}.parquet")) for value in values}


def _read(path: Path) -> Simulation:
    table = pd.read_parquet(path)
    relevant = table.attrs.pop("relevant")
    true_effect = table.pop("true_effect").loc["data"].to_numpy()
    data, holdout = (table.loc[part].reset_index(drop=True) for part in ("data", "holdout"))
    return Simulation(data, holdout, true_effect, relevant)
