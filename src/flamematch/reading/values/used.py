"""The columns that a run uses. No other column may stop it, or be mentioned in its notes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

from flamematch.core.read_options import ReadOptions
from flamematch.errors import InputError, show
from flamematch.reading.values.spellings import tidy_name

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class UsedColumns:
    named: tuple[Hashable, ...] = ()
    others: bool = True  # whether the columns that are not named are used too
    may_repeat: bool = False  # whether even a used name may be repeated
    ids: tuple[str, ...] = ()  # of units, clusters or strata, in which 99 is no code for a missing answer
    outcome: Hashable = None

    @cached_property
    def _keys(self) -> set[str]:
        return set(map(tidy_name, self.named))

    def __contains__(self, name: object) -> bool:
        return self.others or tidy_name(name) in self._keys

    def may_be_outcome(self, name: object) -> bool:
        """Whether a column is the outcome, or is unused and so may be named as one later."""
        return name not in self or (self.outcome is not None and tidy_name(name) == tidy_name(self.outcome))

    def among(self, names: Sequence[Name]) -> list[Name]:
        """Those that are used; failing any, the first, so that the rows can still be counted."""
        return [name for name in names if name in self] or list(names[:1])

    def count_in(self, names: Iterable[object]) -> int:
        """How many of the named columns a header has."""
        return len(self._keys.intersection(map(tidy_name, names)))

    def refuse_repeats(self, names: Sequence[Hashable], where: str) -> None:
        for name, count in Counter(names).items():
            if count > 1 and name != "" and name in self and not self.may_repeat:
                places = [place for place, other in enumerate(names, 1) if other == name]
                way_out = "" if tidy_name(name) in self._keys else ", or list the `covariates` without it"
                raise InputError(
                    f"{where} repeats the column name {show([name])}, in columns {show(places)}. "
                    f"Give each column a name of its own{way_out}."
                )

    def distinct(self, names: Sequence[str], where: str) -> list[str]:
        """The names, with .1, .2, ... after each repeat of one that is not used."""
        self.refuse_repeats(names, where)
        taken = set(names)
        found: dict[str, None] = {}
        for name in names:
            free = name
            number = 0
            while free in found or (number and free in taken):
                number += 1
                free = f"{name}.{number}"
            found[free] = None
        return list(found)


@dataclass(frozen=True, kw_only=True)
class _OptionsOfRun(ReadOptions):
    used: UsedColumns


def for_columns(options: ReadOptions, used: UsedColumns) -> ReadOptions:
    """The same options, which also tell every reader that they reach which columns are used."""
    return _OptionsOfRun(used=used, **{f.name: getattr(options, f.name) for f in fields(ReadOptions)})


def is_for_run(options: ReadOptions) -> bool:
    return isinstance(options, _OptionsOfRun)


def used_by(options: ReadOptions) -> UsedColumns:
    return options.used if isinstance(options, _OptionsOfRun) else UsedColumns()
