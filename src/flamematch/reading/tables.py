"""Read any source whole, as a pandas frame."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from flamematch.reading.options import ReadOptions


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    codes: dict[Hashable, dict[str, float]] = field(default_factory=dict)


def read_table(source: Any, options: ReadOptions) -> Table:
    if isinstance(source, pd.DataFrame):
        return Table(source)
    if hasattr(source, "__arrow_c_stream__"):
        return Table(pa.table(source).to_pandas())
    if str(source).endswith(".parquet"):
        return Table(pd.read_parquet(source))
    return Table(pd.read_csv(source, engine="pyarrow"))
