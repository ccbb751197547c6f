"""The two engines' times as the number of covariates, and then of units, grows."""

from typing import Any

import pandas as pd

from flamepaper.claims import Measurement
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.speed import time_flame
from flamepaper.experiments.summary import Summary
from flamepaper.experiments.timing import describe
from flamepaper.generators import N_RELEVANT

_ENGINES = {"FLAME-bit": "bit", "FLAME-db": "duckdb"}


def time_engines(settings: Settings, threads: int) -> pd.DataFrame:
    """A row for each sweep, size and engine; `seconds` is missing where a cap was passed."""
    by_p, by_n = settings["sweeps"]["covariates"], settings["sweeps"]["units"]
    sizes = [("covariates", by_p["units"], p) for p in by_p["covariates"]]
    sizes += [("units", n, by_n["covariates"]) for n in by_n["units"]]
    rows = []
    for sweep, n, p in sizes:
        design = settings["design"] | {"n_units": n, "n_irrelevant": p - N_RELEVANT}
        for label, engine in _ENGINES.items():
            options = settings["flame"] | {"engine": engine}
            timing = time_flame(options, design, settings["limits"] | {"threads": threads})
            times = pd.Series(timing.seconds if timing.status == "finished" else (), dtype=float)
            size = {"sweep": sweep, "units": n, "covariates": p, "engine": label}
            rows.append(size | {"status": timing.status, "seconds": times.mean(), "sd": times.std()})
    return pd.DataFrame(rows)


def summarise(times: pd.DataFrame, machine: dict[str, Any]) -> Summary:
    measurements = {}
    for sweep, rows in times.groupby("sweep"):
        table = rows.pivot(index=sweep, columns="engine", values="seconds").dropna()
        if len(table) < 2:
            raise RuntimeError(f"Both engines finished at fewer than two sizes of the sweep over {sweep}.")
        first, last = table.iloc[0], table.iloc[-1]
        added = last - first
        shown = ", ".join(f"{engine} {first[engine]:.2f} to {last[engine]:.2f} s" for engine in _ENGINES)
        shown += f", from {first.name:,} to {last.name:,} {sweep}"
        measurements[f"bit_grows_less_in_{sweep}"] = Measurement(
            added["FLAME-bit"] < added["FLAME-db"], shown
        )
        measurements[f"faster_at_most_{sweep}"] = last.idxmin()
    return Summary({"times.csv": times, "machine.txt": describe(machine) + "\n"}, measurements)
