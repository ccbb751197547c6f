"""How the matches of `nearest` are analysed."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from flamematch.core.options import Estimand
from flamematch.core.protocols import Relation
from flamematch.core.record import Record
from flamematch.core.terms import PROPENSITY, Term
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.method import Method
from flamematch.inference.question import Question
from flamematch.inference.sample import CATE, MatchedSample
from flamematch.methods.nearest.warnings import find_warnings
from flamematch.methods.nearest.wording import NearestWording


class Nearest(Method):
    """The `Method` of `nearest`: each target unit is compared with the mean of the other arm in its own set."""

    wording = NearestWording()

    def estimands(self, settings: Mapping[str, Any]) -> tuple[Estimand, ...]:
        """Sets that serve both arms give every estimand."""
        asked = settings["estimand"]
        if settings["algorithm"] != "full" and asked != "ate":
            return (asked,)
        return tuple(dict.fromkeys([asked, "att", "ate", "atc"]))

    def plain_means(
        self, sample: MatchedSample, estimand: str, population: bool, by: int | None
    ) -> dict[int, ArmMeans]:
        """The spread between the sets holds that of their effects, so the variance serves the population too."""
        from flamematch.methods.nearest.means import matched_means

        return matched_means(sample, estimand, by)

    def other_outcome_notes(self, record: Record, outcome: Hashable) -> list[str]:
        if record.settings["distance"] != "learned":
            return []
        return [
            f"The distance was learned from {record.plan.outcome.name!r}, not from {outcome!r}, so the matches may "
            f"be loose on a covariate that bears on {outcome!r} alone. The correction comes from a model of its own."
        ]

    def unit_columns(self, sample: MatchedSample) -> tuple[Relation, dict[str, Term]]:
        return sample.matches.units.join(sample.group_sums), {"cate": CATE, "propensity": PROPENSITY}

    def distances(self, record: Record) -> np.ndarray | None:
        return None if record.neighbours is None else record.neighbours.distances

    def warnings(self, sample: MatchedSample, question: Question) -> list[str]:
        return find_warnings(sample, question)
