"""The result of a match, and everything that can be asked of it."""

from collections.abc import Hashable
from dataclasses import asdict
from functools import cached_property
from types import TracebackType
from typing import Any, Self

import pandas as pd

from flamematch import tables
from flamematch.analysis.effects import Effect, Question, arm_means, checked_estimand, to_effect
from flamematch.encoding.columns import Header
from flamematch.engines.protocol import Matches
from flamematch.errors import InputError
from flamematch.options import check_whole
from flamematch.record import Record


class Result:
    """What `flamematch.match` and `flamematch.load` return. Tables are built when first asked for.

    After a run in a database it holds temporary tables there, until `close` or the end of a `with` block.
    """

    def __init__(self, record: Record, matches: Matches) -> None:
        self._record, self._matches = record, matches

    @cached_property
    def units(self) -> pd.DataFrame:
        """One row per input row, under its index: status, group, level, treated, outcome and cate."""
        return tables.joined(tables.unit_chunks(self._matches))

    @cached_property
    def groups(self) -> pd.DataFrame:
        """One row per group: its level, sizes, mean outcomes, cate, sd_bound, and the values matched on."""
        return tables.joined(tables.group_chunks(self._record, self._matches), keeps_index=False)

    @cached_property
    def levels(self) -> pd.DataFrame:
        """One row per level from 0: what was dropped, PE, BF, and the units and groups newly matched."""
        return tables.levels_table(self._record)

    @property
    def stop_reason(self) -> str:
        return self._record.stop_reason

    @property
    def covariates(self) -> list[Hashable]:
        return self.matched_on(0)

    @property
    def dropped(self) -> list[Hashable]:
        """The covariates in the order in which they were first dropped."""
        names = self.covariates
        return list(dict.fromkeys(names[j] for level in self._record.levels for j in level.step.dropped))

    @property
    def notes(self) -> list[str]:
        """What was merged, binned, left out or guessed."""
        return list(self._record.plan.notes)

    def matched_on(self, level: int) -> list[Hashable]:
        """The covariates on which the groups of this level agree."""
        check_whole("level", level, 0)
        if level >= len(self._record.levels):
            raise InputError(f"There is no level {level}: the last is {len(self._record.levels) - 1}.")
        return [self._record.plan.covariates[j].name for j in self._record.levels[level].step.kept]

    def effect(
        self,
        estimand: str = "ate",
        *,
        measure: str = "difference",
        adjust: bool = False,
        confidence: float = 0.95,
    ) -> Effect:
        """The average effect on the matched units ("ate"), treated units ("att") or controls ("atc").

        Args:
            measure: "difference" or, for an outcome of 0 and 1, "risk_ratio" or "odds_ratio".
            adjust: Correct for the dropped covariates with the ridge fitted on the holdout.
            confidence: The level of the interval.
        """
        question = Question(checked_estimand(estimand), measure, adjust, confidence)
        means = arm_means(self._record, self._matches, question, None)[0]
        effect = to_effect(means, question)
        if pd.isna(effect.estimate):
            raise InputError(
                f"The {measure} is undefined: the risk is {means.treated:.3g} among the matched treated and "
                f"{means.control:.3g} among their controls. Use the difference."
            )
        return effect

    def effect_by(
        self,
        covariate: Hashable,
        estimand: str = "ate",
        *,
        measure: str = "difference",
        adjust: bool = False,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """`effect` for each category or bin of a covariate, comparing only units that agree on it.

        Name the covariate in `exact`, so that every matched unit counts.
        """
        question = Question(checked_estimand(estimand), measure, adjust, confidence)
        j = self.covariates.index(
            Header(self.covariates, "list of covariates").find(covariate, "subgroup column")
        )
        planned = self._record.plan.covariates[j]
        means = arm_means(self._record, self._matches, question, j)
        effects = {code: asdict(to_effect(found, question)) for code, found in means.items()}
        rows = [effects.get(code, {"units": 0}) for code in range(planned.size)]
        index = pd.Index(planned.labels, name=planned.name, tupleize_cols=False)
        return pd.DataFrame(rows, index, ["estimate", "std_error", "ci_low", "ci_high", "units"])

    def close(self) -> None:
        """Remove the temporary tables of a run in a database. Tables already fetched stay usable."""
        self._matches.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()
