"""Who one unit was matched with: on what its group agrees, and its matches in the values of the user's table."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from flamematch.core.chunks import joined
from flamematch.core.names import free_name
from flamematch.core.options import check_whole
from flamematch.core.protocols import Relation
from flamematch.core.terms import GROUP, IS_OWN, OUTCOME, STATUS, TREATED, UNIT, Term, code
from flamematch.diagnostics.similarity import number_term
from flamematch.errors import InputError
from flamematch.inference.sample import IS_ELIGIBLE, MatchedSample, once
from flamematch.tables import STATUSES, covariate_headers, unit_names

_EVEN_SHARE = 0.02  # of the weight in a distance, so that units alike in all that matters are still ranked
_WHY_NO_GROUP = {
    "unmatched": "no unit of the other arm was both alike enough and free to match",
    "holdout": "it was held out, to learn which covariates matter",
    "excluded": "it was excluded for a missing value",
}


def find_position(sample: MatchedSample, unit: Hashable, position: int | None) -> int:
    index = unit_names(sample)
    id_column = sample.record.plan.id_column
    where = "the index of `units`" if id_column is None else f"the id column {id_column!r}"
    if (unit is None) == (position is None):
        raise InputError(f"Give either a unit's label in {where}, or its position.")
    if position is not None:
        check_whole("position", position, 0)
        if position >= len(index):
            raise InputError(f"There is no position {position:,}: the last is {len(index) - 1:,}.")
        return position
    if not isinstance(unit, Hashable) or unit not in index:
        raise InputError(f"No unit has the label {unit!r} in {where}.")
    found = np.atleast_1d(np.arange(len(index))[index.get_loc(unit)])
    if len(found) > 1:
        raise InputError(
            f"{len(found):,} units have the label {unit!r}. Choose one, as in position={found[0]}."
        )
    return int(found[0])


def _refuse_ungrouped(label: Hashable, status: str) -> None:
    if status != "matched":
        raise InputError(f"The unit {label} is in no group: {_WHY_NO_GROUP[status]}.")


def own_group(sample: MatchedSample, units: pd.DataFrame, position: int) -> pd.DataFrame:
    """The members of the unit's own group, itself first, with the values on which they agree."""
    units = units.set_axis(unit_names(sample))
    _refuse_ungrouped(units.index[position], units["status"].iloc[position])
    group = int(units["group"].iloc[position])
    level = int(units["level"].iloc[position])
    record = sample.record
    matches = sample.matches
    members = _rows_with(matches.members, GROUP, [group], {"unit": UNIT})["unit"]
    kept = record.levels[level].step.kept
    ranges = sample.method.group_columns(record)
    codes = {f"x{j}": code(j) for j in kept}
    (shared,) = _rows_with(matches.groups, GROUP, [group], ranges | codes).to_dict("records")

    table = units[["treated", "outcome"]].take([position, *members[members != position]])
    columns = {"group": group, "level": level, **table}
    columns |= {name: shared[name] for name in ranges}
    headers = covariate_headers(record, columns)
    for j in kept:
        label = record.plan.covariates[j].labels[shared[f"x{j}"]]
        columns[headers[j]] = [label] * len(table)
    return pd.DataFrame(columns, table.index)


def explain(sample: MatchedSample, position: int, most: int) -> pd.DataFrame:
    """Return the unit at this position, and then at most so many of its matches in the other arm, nearest first."""
    unit = _units_at(sample, [position], {"status": STATUS, "group": GROUP, "treated": TREATED})
    status, group, arm = map(int, unit.iloc[0])
    _refuse_ungrouped(unit_names(sample)[position], STATUSES.categories[status])
    matches = _matches(sample, position, group, arm)
    matches = matches.sort_values("distance", kind="stable").head(most)
    positions = [position, *matches["unit"]]

    names = [sample.record.plan.covariates[j].name for j in sample.record.ranking.order]
    table = _user_values(sample, positions, names).set_axis(unit_names(sample)[positions])
    shown = _units_at(sample, positions, {"treated": TREATED, "outcome": OUTCOME})
    ours = {
        "treated": shown["treated"].to_numpy(np.int64),
        "outcome": shown["outcome"].to_numpy(float) if sample.record.plan.has_outcome else np.nan,
        "weight": np.append(1.0, matches["weight"]),
        "distance": np.append(0.0, matches["distance"]),
    }
    for name, values in ours.items():
        table[free_name(name, "_match", table.columns)] = values
    return table


def typical_units(sample: MatchedSample, count: int) -> list[int]:
    """Return the positions of so many matched treated units, at evenly spaced quantiles of how well they matched.

    That is judged by the mean distance to their controls or, where the method keeps none, by their group's level.
    """
    members = _members(sample)
    distances = sample.method.distances(sample.record)
    treated = members[(members["treated"] == 1) & (members["is_own"] == 1)]
    looseness = treated["group"].to_numpy()  # groups are numbered by level
    if distances is not None:
        of_sets = pd.Series(distances).groupby(members["group"])
        looseness = (of_sets.sum() / (of_sets.size() - 1))[treated["group"]].to_numpy()
    ranked = treated["unit"].to_numpy()[np.argsort(looseness, kind="stable")]
    count = min(count, len(ranked))
    return [int(ranked[(2 * k + 1) * len(ranked) // (2 * count)]) for k in range(count)]


def _matches(sample: MatchedSample, position: int, group: int, arm: int) -> pd.DataFrame:
    """Return the `unit`, `distance` and `weight` of all a unit's matches. The weights sum to 1."""
    members = _members(sample)
    distances = sample.method.distances(sample.record)
    is_served = ("atc", "att")[arm] in sample.method.estimands(sample.record.settings)
    groups = [group] if is_served else members["group"][members["unit"] == position]
    in_groups = members["group"].isin(groups).to_numpy()
    is_match = in_groups & (members["treated"] == 1 - arm).to_numpy()
    units = members["unit"][is_match].to_numpy()
    if distances is None:
        found = _weighted_distances(sample, position, units)
    else:  # one of the two is its set's centre, whose own distance is 0
        found = distances[is_match] + distances[in_groups & (members["unit"] == position).to_numpy()]
    weights = np.ones(len(units))  # the matches of a unit that only serves are the units that chose it
    if is_served and len(units) > 1:
        with sample.method.partner_shares(sample) as (partners, share):
            shares = _rows_with(partners, GROUP, [group], {"share": share})["share"].to_numpy()
        weights = shares[is_match[in_groups]]
    return pd.DataFrame({"unit": units, "distance": found, "weight": weights / weights.sum()})


def _weighted_distances(sample: MatchedSample, position: int, units: np.ndarray) -> np.ndarray:
    """Return sqrt(sum_j w_j d_j^2) from a unit to others, where the weights w follow importance and sum to 1.

    d_j is the difference in standard deviations. For a category, or a missing number, d_j^2 is 0 if the two agree,
    and otherwise such that two random units have 2 on average, as they do for a number.
    """
    record = sample.record
    from_last = len(record.ranking.order) - np.argsort(record.ranking.order)
    importance = np.maximum(record.ranking.costs or from_last, 0)
    weights = np.full(len(importance), 1 / len(importance))
    if importance.any():
        weights = (1 - _EVEN_SHARE) * importance / importance.sum() + _EVEN_SHARE * weights
    spreads = _spreads(sample)
    terms = {f"x{j}": code(j) for j in range(len(weights))}
    terms |= {f"v{j}": term for j in spreads if (term := number_term(record, j)) is not None}
    rows = _units_at(sample, [position, *units], terms)

    squares = np.zeros(len(rows))
    for j, covariate in enumerate(record.plan.covariates):
        codes = rows[f"x{j}"].to_numpy()
        chance_of_mismatch = max(1 - covariate.shares @ covariate.shares, 1e-12)
        differences = np.where(codes != codes[0], 2 / chance_of_mismatch, 0.0)
        if j in spreads:
            values = rows[f"v{j}"].to_numpy(float)
            values = np.where(np.isfinite(values), values, np.nan)
            of_numbers = ((values - values[0]) / spreads[j]) ** 2
            differences = np.where(np.isnan(of_numbers), differences, of_numbers)
        squares += weights[j] * differences
    return np.sqrt(squares[1:])


@once
def _spreads(sample: MatchedSample) -> dict[int, float]:
    """Return the standard deviation, over the eligible units, of each covariate that holds numbers which vary."""
    record = sample.record
    numbers = {j: number_term(record, j) for j in range(len(record.plan.covariates))}
    known = {j: term.where(term.is_finite() * IS_ELIGIBLE) for j, term in numbers.items() if term is not None}
    if not known:
        return {}

    def totals(terms: dict[int, Term]) -> pd.Series:
        return sample.matches.units.totals(terms, {}).sum()

    counts = totals({j: term.is_finite() for j, term in known.items()}).clip(lower=1)
    means = totals(known) / counts
    variances = totals({j: (term - float(means[j])) ** 2 for j, term in known.items()}) / counts
    return {j: float(variances[j]) ** 0.5 for j in known if variances[j] > 0}


@once
def _members(sample: MatchedSample) -> pd.DataFrame:
    terms = {"group": GROUP, "unit": UNIT, "treated": TREATED, "is_own": IS_OWN}
    return joined(sample.matches.members.chunks(terms), keeps_index=False)


def _rows_with(rows: Relation, key: Term, values: Sequence[int], columns: dict[str, Term]) -> pd.DataFrame:
    """Return these columns of the rows whose `key` is one of the values."""
    chunks = rows.chunks({"key": key} | columns)
    return joined(chunk[chunk["key"].isin(values)] for chunk in chunks)


def _units_at(sample: MatchedSample, positions: Sequence[int], columns: dict[str, Term]) -> pd.DataFrame:
    """Return these columns of these units, in this order."""
    return _rows_with(sample.matches.units, UNIT, positions, columns).set_index("key").loc[positions]


def _user_values(sample: MatchedSample, positions: Sequence[int], names: list[Hashable]) -> pd.DataFrame:
    """Return these columns of the user's rows at these positions, in this order."""
    wanted = np.sort(positions)
    parts = []
    start = 0
    for rows in sample.matches.user_rows():
        here = wanted[(wanted >= start) & (wanted < start + len(rows))]
        parts.append(rows.take(here - start)[names])
        start += len(rows)
    return joined(parts).take(np.searchsorted(wanted, positions))
