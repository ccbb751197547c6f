"""What every algorithm is given and returns, and the members of the sets that it made.

Each set has a centre, which is the only unit of its arm there, and the centre's partners in the other arm. The
algorithms are written for the treated. To serve the controls, the arms are exchanged first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Space:
    """Where the treated units and one fold of the controls lie: d^2 = sum_k min((a_k - b_k)^2, caps_k)."""

    controls: np.ndarray  # the fold's rows
    control_points: np.ndarray  # of shape (controls, columns)
    treated_points: np.ndarray  # of every treated row, in order
    caps: np.ndarray


@dataclass(frozen=True)
class Caliper:
    values: np.ndarray  # of every row, with no NaN
    width: float  # if negative, how far apart matched units must at least be


def is_barred(differences: np.ndarray, width: float) -> np.ndarray:
    """Return where a caliper of this width keeps two units apart. The differences are overwritten, to save memory."""
    np.abs(differences, out=differences)
    return differences > width if width >= 0 else differences < -width


class MatchedSets(NamedTuple):
    """An entry for each partner in each set, in terms of the rows."""

    centres: np.ndarray
    partners: np.ndarray
    distances: np.ndarray
    runners_up: np.ndarray  # with replacement, the centre's next nearest partner, for the variance; or -1


def memberships(found: Sequence[MatchedSets], units: np.ndarray) -> pd.DataFrame:
    """Return a row for each unit in each set, by group and then by unit. Groups follow their centres' order."""
    sets = MatchedSets._make(np.concatenate(parts) for parts in zip(*found, strict=True))
    centres, firsts, groups = np.unique(units[sets.centres], return_index=True, return_inverse=True)
    runners_up = sets.runners_up[firsts]
    of_centres = {
        "group": np.arange(len(centres)),
        "unit": centres,
        "distance": 0.0,
        "runner_up": np.where(runners_up >= 0, units[runners_up], -1),
        "is_partner": False,
    }
    of_partners = {
        "group": groups,
        "unit": units[sets.partners],
        "distance": sets.distances,
        "runner_up": -1,
        "is_partner": True,
    }
    members = pd.concat([pd.DataFrame(of_centres), pd.DataFrame(of_partners)])
    keys = members["group"].to_numpy() * (units.max() + 1) + members["unit"].to_numpy()
    return members.take(np.argsort(keys)).reset_index(drop=True)


def own_groups(members: pd.DataFrame, n_units: int) -> np.ndarray:
    """Return each unit's group, or -1. A unit in several sets belongs to the one around it, or else to the nearest."""
    if members["unit"].duplicated().any():
        members = members.sort_values(["is_partner", "distance"], kind="stable").drop_duplicates("unit")
    groups = np.full(n_units, -1)
    groups[members["unit"]] = members["group"]
    return groups
