"""What inference, the diagnostics and the report ask of the method that made the matches.

Nothing outside `methods/` asks which method ran. It asks the method, which a sample carries as `sample.method`.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from flamematch.core.decisions import Decision
from flamematch.core.options import Estimand, ModelName
from flamematch.core.protocols import Relation
from flamematch.core.record import Record, Step
from flamematch.core.terms import Term
from flamematch.inference.wording import Wording
from flamematch.nuisance.rows import rows_for_correction

if TYPE_CHECKING:
    from flamematch.inference.arm_means import ArmMeans
    from flamematch.inference.question import Question
    from flamematch.inference.sample import MatchedSample

# "cut groups": each group is `cut` into its subgroups, and the parts that hold both arms are compared.
# "own units": a subgroup takes its own units, with the weights that they have in the whole sample.
SubgroupRule = Literal["cut groups", "own units"]


class Method(ABC):
    """A way of matching. It holds no state: what a run learned is in the sample's record.

    By default partners weigh alike, and an outcome model has no part in the matches.
    """

    wording: Wording
    plain_subgroups: SubgroupRule = "cut groups"  # a corrected effect always takes its own units
    plain_uses_model = False  # whether even an uncorrected effect needs the model, to allow for its bias

    @abstractmethod
    def estimands(self, settings: Mapping[str, Any]) -> tuple[Estimand, ...]:
        """Return those that matches with these settings give, in the order of the tables. The first is the default."""

    @abstractmethod
    def plain_means(
        self, sample: "MatchedSample", estimand: str, population: bool, by: int | None
    ) -> dict[int, "ArmMeans"]:
        """Return the two uncorrected mean outcomes and their variance, for each category of `by`, or under 0."""

    @abstractmethod
    def other_outcome_notes(self, record: Record, outcome: Hashable) -> list[str]:
        """Return what the user should know when the run's matches serve for another outcome."""

    @abstractmethod
    def unit_columns(self, sample: "MatchedSample") -> tuple[Relation, dict[str, Term]]:
        """Return the units, with the terms for their `cate` and for any other columns of the method's own."""

    @abstractmethod
    def warnings(self, sample: "MatchedSample", question: "Question") -> list[str]:
        """Return the reasons to doubt the matches, worst first. Those that all methods share are found elsewhere."""

    def partner_shares(self, sample: "MatchedSample") -> AbstractContextManager[tuple[Relation, Term]]:
        """Give the members, with the weight that each has in its group as a partner of the other arm's units."""
        return nullcontext(sample.even_shares())

    def what_to_fit(self, sample: "MatchedSample") -> tuple[pd.DataFrame, ModelName | None]:
        """Return the rows to which an outcome model is fitted after the run, and the model if it is not ours."""
        return rows_for_correction(sample.matches.units, sample.plan), None

    def matching_share(self, record: Record, decisions: Sequence[Decision]) -> float:
        """Return kappa, the matching weights' share in the correction's weights, given what the model decided."""
        return 1.0

    def group_columns(self, record: Record) -> dict[str, Term]:
        """Return the terms for what a group's members share besides the covariates, such as a score's range."""
        return {}

    def level_name(self, record: Record, step: Step) -> str:
        """Return what a level gave up, in a few words."""
        return ", ".join(str(record.plan.covariates[j].name) for j in step.dropped)

    def distances(self, record: Record) -> np.ndarray | None:
        """Return each member's distance from the unit at its set's centre, or None if the method measures none."""
        return None
