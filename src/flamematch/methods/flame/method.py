"""How the matches of `match` are analysed."""

from collections.abc import Hashable, Mapping
from typing import Any

from flamematch.core.options import Estimand
from flamematch.core.protocols import Relation
from flamematch.core.record import Record
from flamematch.core.terms import Term
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.group_means import group_means
from flamematch.inference.method import Method
from flamematch.inference.question import Question
from flamematch.inference.sample import CATE, MatchedSample
from flamematch.inference.survey_means import survey_means
from flamematch.inference.variance.population import from_groups, widened
from flamematch.methods.flame.warnings import find_warnings
from flamematch.methods.flame.wording import FlameWording


class Flame(Method):
    """The `Method` of `match`: partners weigh alike, and the uncorrected effect is the paper's."""

    wording = FlameWording()

    def estimands(self, settings: Mapping[str, Any]) -> tuple[Estimand, ...]:
        return "ate", "att", "atc"

    def plain_means(
        self, sample: MatchedSample, estimand: str, population: bool, by: int | None
    ) -> dict[int, ArmMeans]:
        if sample.record.plan.design:  # the variance is then always the population's
            return survey_means(sample, estimand, by)
        means = group_means(sample, estimand, by)
        return widened(means, from_groups(sample, estimand, by)) if population else means

    def other_outcome_notes(self, record: Record, outcome: Hashable) -> list[str]:
        if record.fit is None:
            return []
        return [
            f"The matches were learned from {record.plan.outcome.name!r}, not from {outcome!r}, so they may be "
            f"loose on a covariate that bears on {outcome!r} alone. Any correction comes from a model of its own."
        ]

    def unit_columns(self, sample: MatchedSample) -> tuple[Relation, dict[str, Term]]:
        return sample.matches.units.join(sample.group_sums), {"cate": CATE}

    def warnings(self, sample: MatchedSample, question: Question) -> list[str]:
        return find_warnings(sample, question)
