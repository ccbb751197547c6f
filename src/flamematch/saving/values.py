"""Python values as strict JSON, with their types: {"date": "2024-01-31"} is a date, and "2024-01-31" is text.

A value that JSON lacks is an object whose one key is its type. A value of a class not known here is saved as its text.
"""

import base64
import datetime as dt
import json
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd


def encode(value: Any) -> Any:
    """Return the value in a form that JSON can hold. A type that the format does not know becomes its text."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, str | int | None):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"missing": "NA" if value is pd.NA else "NaT"}
    for tag, (kind, write, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    return str(value)


def decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag == "missing":
        return {"NA": pd.NA, "NaT": pd.NaT}[content]
    return float(content) if tag == "float" else _TYPES[tag][2](content)


def encode_all(values: Any) -> list[Any]:
    return [encode(value) for value in values]


def decode_all(stored: list[Any]) -> list[Any]:
    return [decode(value) for value in stored]


def dumps(stored: Any) -> str:
    return json.dumps(stored, allow_nan=False, separators=(",", ":"))


def _write_moment(moment: Any) -> list[Any]:
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return [moment.isoformat(), zone]


def _read_timestamp(stored: list[Any]) -> pd.Timestamp:
    moment = pd.Timestamp(stored[0])
    zone = stored[1]
    return moment.tz_convert(zone) if zone else moment


# A subclass comes before its parent. Tags are part of the format: add to them, but never change one.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "timestamp": (pd.Timestamp, _write_moment, _read_timestamp),
    "datetime": (dt.datetime, _write_moment, lambda stored: _read_timestamp(stored).to_pydatetime()),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": (pd.Timedelta, str, pd.Timedelta),
    "timedelta": (dt.timedelta, lambda v: [v.days, v.seconds, v.microseconds], lambda s: dt.timedelta(*s)),
    "period": (pd.Period, lambda v: [v.ordinal, v.freqstr], lambda s: pd.Period(ordinal=s[0], freq=s[1])),
    "interval": (
        pd.Interval,
        lambda v: encode_all([v.left, v.right, v.closed]),
        lambda s: pd.Interval(*decode_all(s)),
    ),
    "decimal": (Decimal, str, Decimal),
    "complex": (complex, repr, complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, lambda v: base64.b64encode(v).decode(), base64.b64decode),
    "tuple": (tuple, encode_all, lambda s: tuple(decode_all(s))),
    "list": (list, encode_all, decode_all),
    "set": (set, encode_all, lambda s: set(decode_all(s))),
    "frozenset": (frozenset, encode_all, lambda s: frozenset(decode_all(s))),
    "array": (np.ndarray, lambda v: encode_all(v.ravel()), lambda s: pd.Series(decode_all(s)).to_numpy()),
    "dict": (dict, lambda v: [encode_all(pair) for pair in v.items()], lambda s: dict(map(decode_all, s))),
}
