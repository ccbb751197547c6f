"""Gives each column its role, and puts the plan of a run together."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from flamematch.core.checks import refuse_unless_allowed
from flamematch.core.options import Options
from flamematch.core.plan import Outcome, Plan, Treatment
from flamematch.core.read_options import EVERY_COLUMN, ReadOptions
from flamematch.core.remarks import Doubt, Objection
from flamematch.core.source import ColumnSummary, Condition, Source
from flamematch.encoding.binary import plan_instrument, plan_outcome, plan_treatment, plan_uptake
from flamematch.encoding.binning import MAX_BINS, checked_request
from flamematch.encoding.categories import Categories, ValueNotes
from flamematch.encoding.columns import Column, Header, summarise
from flamematch.encoding.covariates import CovariatePlanner
from flamematch.encoding.design import DESIGN_ROLES, plan_design, plan_score
from flamematch.encoding.identifiers import check_only_names, is_bookkeeping, is_named_as_id, looks_like_id
from flamematch.errors import InputError, show, suggest
from flamematch.reading.values.spellings import is_listed
from flamematch.reading.values.used import UsedColumns

MAX_COVARIATES = 5_000
# Each option that names one column, and what messages call that column. The treatment and the outcome come first.
_ROLES = {
    "treatment": "treatment",
    "outcome": "outcome",
    "instrument": "instrument",
    **{option: f"{option} column" for option in DESIGN_ROLES},
    "id_column": "id column",
    "propensity": "propensity score",
}


def used_columns(options: Options) -> UsedColumns:
    """Every column that a run reads, the treatment and the outcome first."""
    roles = [getattr(options, option) for option in _ROLES]
    bins = options.bins if isinstance(options.bins, Mapping) else ()
    named = [*roles, *(options.covariates or ()), *options.exact, *(options.order or ()), *bins]
    ids = (options.id_column, options.cluster, options.strata)
    return UsedColumns(
        tuple(name for name in named if name is not None),
        others=options.covariates is None,
        ids=tuple(str(name) for name in ids if name is not None),
        outcome=options.outcome,
    )


class _Roles:
    """The columns that the options name, as the data spell them."""

    def __init__(self, data: Source, options: Options) -> None:
        header = Header(data.columns)
        self.arm = "treatment" if options.instrument is None else "instrument"  # whose two values are matched
        self.single: dict[str, Hashable] = {}  # by option
        taken: dict[Hashable, str] = {}  # a column of the design may have another role too
        for option, role in _ROLES.items():
            given = getattr(options, option)
            if given is None and option != "treatment":
                continue
            name = header.find(given, role)
            if name in taken:
                raise InputError(f"The column {name!r} cannot be both the {taken[name]} and the {role}.")
            self.single[option] = name
            if option not in DESIGN_ROLES:
                taken[name] = role

        self.exact = header.find_all(options.exact, "exact covariate")
        self.order = header.find_all(options.order or (), "covariate in order")
        asked = options.bins if isinstance(options.bins, Mapping) else {}
        self.bins = {header.find(name, "column in bins"): _listed(name, asked[name]) for name in asked}
        listed = header.find_all(options.covariates or (), "covariate")
        # The covariates that the user asked for, which are never left out.
        self.named = dict.fromkeys([*listed, *self.exact, *self.order, *self.bins])
        for name in self.named:
            if name in taken:
                raise InputError(f"The column {name!r} cannot be both the {taken[name]} and a covariate.")
        if both := [name for name in self.order if name in self.exact]:
            raise InputError(f"exact never drops {show(both)}, but order does. Take it out of one of them.")

        if options.covariates is None:
            others = set(self.single.values()).difference(self.named)
            self.covariates = [name for name in data.columns if name not in others]
        else:
            self.covariates = list(dict.fromkeys(listed + self.exact))
            if strays := [name for name in self.named if name not in self.covariates]:
                raise InputError(f"order or bins names {show(strays)}, which covariates does not list.")
        if len(self.covariates) > MAX_COVARIATES:
            raise InputError(
                f"There are {len(self.covariates):,} covariates; the most is {MAX_COVARIATES:,}. "
                "Choose some with `covariates`."
            )

    def learned(self, covariates: Sequence[Hashable]) -> dict[Hashable, str]:
        """Return the columns that a holdout table must have, each with the name of its role."""
        learned = {self.single[role]: role for role in (self.arm, "outcome") if role in self.single}
        return learned | dict.fromkeys(covariates, "covariate")


def check_coded_columns(data: Source, read: ReadOptions) -> None:
    for name in read.missing_values if isinstance(read.missing_values, Mapping) else ():
        if name != EVERY_COLUMN and not is_listed(name, map(str, data.columns)):
            raise InputError(
                f"There is no column {name!r}, which missing_values lists. {suggest(name, data.columns)}"
            )


def make_plan(
    data: Source, holdout: Source | None, options: Options, *, bins_periods: bool = False
) -> tuple[Plan, dict[Hashable, Hashable]]:
    """Return the plan, and for each of its columns the name that it has in the holdout table, if there is one.

    With `bins_periods`, months, quarters and other periods are binned as dates are. Otherwise they are categories.
    """
    if data.n_rows == 0:
        raise InputError("The data has no rows.")
    read = options.read
    roles = _Roles(data, options)
    check_coded_columns(data, read)
    columns = summarise(data, list(dict.fromkeys([*roles.single.values(), *roles.covariates])))
    notes = _reading_notes(data, options.allow)
    id_column = roles.single.get("id_column")
    if id_column is not None:
        check_ids(id_column, columns[id_column].summary, data.n_rows)

    covariates, ids, left_out = _usable_covariates(roles, columns)
    notes += left_out
    if options.covariates is None:
        notes.append(
            f"No `covariates` were given, so every other column was used ({len(covariates):,}). One that was "
            "measured after treatment can hide or invent an effect: list only those from before it."
        )

    learned = roles.learned(covariates)
    if holdout is not None:
        if roles.single.get("weights") in holdout.columns:
            learned.setdefault(roles.single["weights"], "weights")
        columns |= _with_holdout(columns, learned, holdout)
        notes += _holdout_notes(holdout, options.allow)
    given = {option: columns[name] for option, name in roles.single.items()}

    value_notes = ValueNotes(options.allow)
    if options.instrument is None:
        treatment = plan_treatment(given["treatment"], options, value_notes)
        uptake = None
    else:
        treatment = plan_instrument(given["instrument"], read, value_notes)
        uptake = plan_uptake(given["treatment"], options, value_notes)
    design = plan_design({option: given[option] for option in DESIGN_ROLES if option in given}, read)

    # The outcome is checked, and bins are set, only in the rows that meet the conditions so far.
    conditions = _has_value(given[roles.arm], treatment.lookup)
    if uptake is not None:
        conditions += _has_value(given["treatment"], uptake.lookup)
    if "weights" in given:
        conditions += _has_weight(given["weights"], design["sampling_weight"].lookup)
    _check_ids_left_out(ids, given[roles.arm], treatment)
    outcome = Outcome(None, None, False, None)
    if "outcome" in given:
        outcome = plan_outcome(
            given["outcome"], _rows(data, conditions), read, options.event_value, value_notes
        )
        conditions += _has_value(given["outcome"], outcome.lookup)
    if options.missing == "drop":
        for name in covariates:
            conditions += _complete(columns[name], read)

    role_notes = value_notes.sentences()
    planner = CovariatePlanner(
        options, roles.bins, roles.exact, ValueNotes(options.allow), bins_periods, _rows(data, conditions)
    )
    planned = tuple(planner.plan(columns[name]) for name in covariates)
    position = {name: j for j, name in enumerate(covariates)}
    notes += role_notes + planner.notes()
    plan = Plan(
        treatment=treatment,
        outcome=outcome,
        covariates=planned,
        exact=tuple(position[name] for name in roles.exact),
        order=None if options.order is None else tuple(position[name] for name in roles.order),
        missing=options.missing,
        id_column=id_column,
        holdout_share=None,
        notes=tuple(str(note) for note in dict.fromkeys(notes) if not isinstance(note, Doubt)),
        warnings=tuple(str(note) for note in notes if isinstance(note, Doubt)),
        design=design,
        uptake=uptake,
        propensity=plan_score(given["propensity"], read) if "propensity" in given else None,
        role_notes=tuple(str(note) for note in role_notes if not isinstance(note, Doubt)),
    )
    return plan, {name: columns[name].names[-1] for name in learned}


def _reading_notes(source: Source, allow: Collection[str]) -> list[str]:
    """Return a table's notes, and stop at any objection that the user has not overruled."""
    return [
        refuse_unless_allowed(str(note.check), note, allow) if isinstance(note, Objection) else note
        for note in source.notes
    ]


def _holdout_notes(holdout: Source, allow: Collection[str]) -> list[str]:
    """A holdout need not hold every declared code, so its warnings that one is absent are dropped."""
    return [f"Holdout: {note}" for note in _reading_notes(holdout, allow) if not isinstance(note, Doubt)]


def _has_value(column: Column, lookup: Mapping[Any, Any] | None) -> list[Condition]:
    """Return the condition that a row's value is in `lookup`, or is any number; none if all rows meet it."""
    data = column.source
    excluded = set() if lookup is None else set(data.value_counts(column.name)[0]).difference(lookup)
    return [Condition(column.name, excluded)] if excluded or column.summary.present < data.n_rows else []


def _has_weight(column: Column, lookup: Mapping[Any, float] | None) -> list[Condition]:
    """Return the condition that a row's weight is above 0."""
    if lookup is not None:
        return _has_value(column, {raw: weight for raw, weight in lookup.items() if weight})
    return [Condition(column.name, is_positive=True)] if column.summary.minimum == 0 else []


def _complete(column: Column, read: ReadOptions) -> list[Condition]:
    if column.kind != "category":
        return _has_value(column, None)
    return _has_value(column, Categories(column, read, codes=True).present)


def _rows(data: Source, conditions: Sequence[Condition]) -> Source:
    return data.subset(conditions) if conditions else data


def _listed(name: Hashable, request: Any) -> Any:
    """Return a checked request for bins, whose edges can be gone through again."""
    request = list(islice(request, MAX_BINS + 2)) if isinstance(request, Iterator) else request
    checked_request(name, request)
    return request


def check_ids(name: Hashable, summary: ColumnSummary, n_rows: int) -> None:
    if summary.present < n_rows:
        raise InputError(
            f"The id column {name!r} is missing in {n_rows - summary.present:,} rows. "
            "Fill them in, or leave `id_column` out."
        )
    if summary.distinct < n_rows:
        raise InputError(f"The id column {name!r} repeats: {summary.distinct:,} values in {n_rows:,} rows.")
    if summary.kind != "category" and not summary.whole:
        raise InputError(f"The id column {name!r} must hold whole numbers or text.")


def _usable_covariates(
    roles: _Roles, columns: Mapping[Hashable, Column]
) -> tuple[list[Hashable], list[Hashable], list[str]]:
    """Return the covariates to use, those left out as ids, and the notes on all that are left out."""
    reasons: dict[Hashable, str] = {}
    ids = []
    for name in roles.covariates:
        summary = columns[name].summary
        if summary.kind == "unusable" or summary.present == 0:
            fault = "made of lists or other nested values" if summary.kind == "unusable" else "empty"
            if name in roles.named:
                raise InputError(f"The covariate {name!r} is {fault}. Leave it out.")
            reasons[name] = fault
        elif name not in roles.named and is_bookkeeping(name):
            reasons[name] = "the numbering of imputations"
        elif name not in roles.named and looks_like_id(columns[name].source, name, summary):
            ids.append(name)
    if len(reasons) + len(ids) < len(roles.covariates):
        reasons |= dict.fromkeys(ids, "an id, with a different value in each row (`covariates` can name it)")
    usable = [name for name in roles.covariates if name not in reasons]
    if not usable:
        raise InputError("There is no covariate to match on: no usable column beside treatment and outcome.")
    notes = [
        f"Left out as {reason}: {show([name for name in reasons if reasons[name] == reason], most=12)}."
        for reason in dict.fromkeys(reasons.values())
    ]
    return usable, [name for name in ids if name in reasons], notes


def _check_ids_left_out(ids: Sequence[Hashable], column: Column, treatment: Treatment) -> None:
    if unnamed := [name for name in ids if not is_named_as_id(name)]:
        arms = ({raw: t for raw, t in treatment.lookup.items() if t == arm} for arm in (0, 1))
        control, treated = (_rows(column.source, _has_value(column, arm)) for arm in arms)
        for name in unnamed:
            check_only_names(name, control, treated)


def _with_holdout(
    columns: Mapping[Hashable, Column], roles: Mapping[Hashable, str], holdout: Source
) -> dict[Hashable, Column]:
    """Return the columns that have one of the `roles`, each as it stands in both tables."""
    if holdout.n_rows == 0:
        raise InputError("The holdout has no rows.")
    header = Header(holdout.columns, "holdout")
    found = [header.find(name, role) for name, role in roles.items()]
    joined = {}
    for name, own, summary in zip(roles, found, holdout.summaries(found), strict=True):
        column = columns[name]
        joined[name] = Column([column.source, holdout], [name, own], [column.summary, summary])
        if joined[name].kind == "unusable" or summary.present == 0:
            raise InputError(f"The holdout's column {own!r} is empty, or holds nested values.")
    return joined
