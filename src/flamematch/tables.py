"""The result's tables as users see them, built from an engine's coded ones."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from flamematch.engines.protocol import Matches, Status
from flamematch.record import Record

STATUSES = pd.CategoricalDtype([status.name.lower() for status in Status])
GROUP_COLUMNS = (
    "group",
    "level",
    "n_treated",
    "n_control",
    "mean_treated",
    "mean_control",
    "cate",
    "sd_bound",
)


def unit_chunks(matches: Matches) -> Iterator[pd.DataFrame]:
    for coded in matches.chunks("units"):
        columns = {
            "status": pd.Categorical.from_codes(coded["status"].to_numpy(), dtype=STATUSES, validate=False)
        }
        columns |= {name: _missing_if_negative(coded[name]) for name in ("group", "level", "treated")}
        columns |= {name: coded[name].to_numpy(copy=True) for name in ("outcome", "cate")}
        yield pd.DataFrame(columns, index=coded.index, copy=False)


def group_chunks(record: Record, matches: Matches) -> Iterator[pd.DataFrame]:
    """A covariate that a group was not matched on is missing in its row."""
    covariates = record.plan.covariates
    is_kept = np.zeros((len(covariates), len(record.levels)), bool)
    for number, level in enumerate(record.levels):
        is_kept[list(level.step.kept), number] = True
    for coded in matches.chunks("groups"):
        columns: dict[Hashable, Any] = {name: coded[name].to_numpy(np.int64) for name in GROUP_COLUMNS[:4]}
        columns |= {name: coded[name].to_numpy() for name in GROUP_COLUMNS[4:6]}
        columns["cate"] = columns["mean_treated"] - columns["mean_control"]
        columns["sd_bound"] = np.sqrt(coded["var_treated"].to_numpy()) + np.sqrt(
            coded["var_control"].to_numpy()
        )
        for j, name in enumerate(covariate_headers(record)):
            codes = np.where(is_kept[j, columns["level"]], coded[f"x{j}"].to_numpy(np.int32), -1)
            labels = pd.Index(covariates[j].labels, tupleize_cols=False)
            columns[name] = pd.Categorical.from_codes(codes, labels, validate=False)
        yield pd.DataFrame(columns, copy=False)


def covariate_headers(record: Record, ours: Collection[Hashable] = GROUP_COLUMNS) -> list[Hashable]:
    """The covariates' names beside our columns, where one that collides with ours gets a suffix."""
    names = [covariate.name for covariate in record.plan.covariates]
    taken = {*names, *ours}
    return [free_name(str(name), "_covariate", taken) if name in ours else name for name in names]


def free_name(name: str, suffix: str, taken: Collection[Hashable]) -> str:
    while name in taken:
        name += suffix
    return name


def text_names(names: Iterable[Hashable]) -> list[str]:
    """Distinct text for each column name, for files that take nothing else."""
    texts: dict[str, None] = {}
    for name in names:
        texts[free_name(str(name).encode(errors="backslashreplace").decode(), "_", texts)] = None
    return list(texts)


def group_effects(matches: Matches, n_largest: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The units and cate of every group, and the whole coded rows of the few largest."""
    effects, largest = [], []
    for coded in matches.chunks("groups"):
        units, cate = coded["n_treated"] + coded["n_control"], coded["mean_treated"] - coded["mean_control"]
        effects.append(pd.DataFrame({"units": units, "cate": cate}))
        first = units.nlargest(n_largest).index
        largest.append(pd.concat([coded.loc[first], effects[-1].loc[first]], axis=1))
    return joined(effects), joined(largest).nlargest(n_largest, "units")


def dropped_positions(record: Record) -> list[int]:
    """The covariates in the order in which they were first dropped."""
    return list(dict.fromkeys(j for level in record.levels for j in level.step.dropped))


def levels_table(record: Record) -> pd.DataFrame:
    names = [covariate.name for covariate in record.plan.covariates]
    dropped = [[names[j] for j in level.step.dropped] for level in record.levels]
    shown = [some[0] if len(some) == 1 else ", ".join(map(str, some)) or None for some in dropped]
    return pd.DataFrame(
        {
            "level": range(len(record.levels)),
            "dropped": pd.Series(shown, dtype=object),
            "pe": [level.step.pe for level in record.levels],
            "bf": [level.bf for level in record.levels],
            "units": [level.treated + level.control for level in record.levels],
            "treated": [level.treated for level in record.levels],
            "control": [level.control for level in record.levels],
            "groups": [level.groups for level in record.levels],
        }
    )


def joined(chunks: Iterable[pd.DataFrame], *, keeps_index: bool = True) -> pd.DataFrame:
    frames = list(chunks)
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=not keeps_index)


def _missing_if_negative(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    values = column.to_numpy(np.int64, copy=True)
    return pd.arrays.IntegerArray(values, values < 0)
