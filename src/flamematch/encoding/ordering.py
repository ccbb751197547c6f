"""Puts categories that have an order on a line, so that a model can tell which of them are neighbours.

These are an ordered categorical or factor, a database's enum, labelled codes, numerals such as 007 or 72.5 kg,
intervals, and dates that are not binned, where there are over 20 categories. Plain text has no order.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from flamematch.reading.values.spellings import parse_date, without_zone

# Periods as pandas, Stata and spreadsheets write them.
_MONTH = re.compile(r"([12]\d{3})(?:[-/]|-?[Mm])(0?[1-9]|1[0-2])")
_QUARTER = re.compile(r"([12]\d{3})[- ]?[Qq]([1-4])")
_WEEK = re.compile(r"([12]\d{3})-?[Ww](0?[1-9]|[1-4]\d|5[0-3])")
_SPAN_OF_DAYS = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")
_NAMED_MONTH = re.compile(r"[A-Za-z]{3,9}[- ]\d{4}")
_QUANTITY = re.compile(r"(-?\d{1,15}(?:\.\d+)?)( ?[^\W\d]\S{0,7})?")  # such as 007 or 72.5 kg
_EPOCH = datetime(1970, 1, 1)


def period_starts(labels: Sequence[Any]) -> list[datetime] | None:
    """Return when each label begins, or None unless all are dates or periods that begin at different times."""
    starts = []
    for label in labels:
        start = _start_of(label)
        if start is None:
            return None
        starts.append(without_zone(start))
    return starts if starts and len(set(starts)) == len(starts) else None


def measured_positions(labels: Sequence[Any]) -> list[float] | None:
    """Return a number for each label, if all are dates, periods, durations, intervals or numerals in one unit."""
    texts = [label for label in labels if isinstance(label, str)]
    quantities = list(filter(None, map(_QUANTITY.fullmatch, texts)))
    if len(quantities) == len(labels) and len({q[2] for q in quantities}) == 1:
        return [float(q[1]) for q in quantities]
    if all(isinstance(label, timedelta) for label in labels):
        return [label.total_seconds() for label in labels]
    if all(isinstance(label, pd.Interval) for label in labels):
        # By rank, since the first and the last may reach to infinity.
        try:
            ranks = {label: float(rank) for rank, label in enumerate(sorted(labels))}
        except TypeError:  # intervals of dates beside intervals of numbers
            return None
        return [ranks[label] for label in labels]
    starts = period_starts(labels)
    return None if starts is None else [(start - _EPOCH).total_seconds() for start in starts]


def _start_of(label: Any) -> datetime | None:
    if isinstance(label, datetime):
        return label
    if isinstance(label, pd.Period) and 1 < label.year < 9999:
        # Its own `start_time` counts nanoseconds, which end in 2262.
        return _EPOCH + timedelta(seconds=label.asfreq("s", how="start").ordinal)
    if not isinstance(label, str):
        return None
    if found := _MONTH.fullmatch(label):
        return datetime(int(found[1]), int(found[2]), 1)
    if _NAMED_MONTH.fullmatch(label):
        return parse_date(f"1 {label}", "dmy")
    if found := _QUARTER.fullmatch(label):
        return datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    if found := _WEEK.fullmatch(label):
        return datetime.fromisocalendar(int(found[1]), 1, 1) + timedelta(weeks=int(found[2]) - 1)
    if found := _SPAN_OF_DAYS.fullmatch(label):
        return parse_date(found[1], "ymd")
    return None
