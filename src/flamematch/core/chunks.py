"""Cuts long sequences into batches, and joins the chunks in which tables come out of an engine."""

from collections.abc import Iterable
from typing import Any, TypeVar

import pandas as pd

Sliceable = TypeVar("Sliceable", bound=Any)


def batched(items: Sliceable, size: int) -> list[Sliceable]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def joined(chunks: Iterable[pd.DataFrame], *, keeps_index: bool = True) -> pd.DataFrame:
    frames = list(chunks)
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=not keeps_index)
