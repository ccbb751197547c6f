"""How the matches of `estimate` are analysed."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.decisions import Decision, taken
from flamematch.core.options import MODELS, Estimand, ModelName
from flamematch.core.protocols import Relation
from flamematch.core.record import Record, Step
from flamematch.core.terms import LEVEL, MODEL_EFFECT, PROGNOSIS, PROPENSITY, SAMPLE_ROW, STRATUM, Term
from flamematch.inference.arm_means import ArmMeans
from flamematch.inference.correction.means import corrected_means
from flamematch.inference.correction.modelled import modelled
from flamematch.inference.method import Method
from flamematch.inference.question import Question
from flamematch.inference.sample import IS_MATCHED, MatchedSample
from flamematch.methods.augmented.partner_weights import partner_shares, scoring_of
from flamematch.methods.augmented.tuning import HALF_CORRECTION_ROWS
from flamematch.methods.augmented.warnings import find_warnings
from flamematch.methods.augmented.wording import AugmentedWording
from flamematch.methods.running import OUR_MODEL
from flamematch.nuisance.rows import IS_USABLE, model_columns

_MAX_NAMED = 3  # covariates in a level's name
# After any of these V_model cannot speak for the outcome model's error, or the rows have weights of their own.
_NEED_FULL_WEIGHTS = (
    "wide_table",
    "winsorised",
    "fixed_effects",
    "repeats_share_folds",
    "nonresponse",
)


class Augmented(Method):
    """The `Method` of `estimate`: partners' weights balance the arms, and an outcome model corrects the effect."""

    wording = AugmentedWording()
    plain_subgroups = "own units"
    plain_uses_model = True

    def estimands(self, settings: Mapping[str, Any]) -> tuple[Estimand, ...]:
        return "att", "ate", "atc"

    def partner_shares(self, sample: MatchedSample) -> AbstractContextManager[tuple[Relation, Term]]:
        return partner_shares(sample)

    def plain_means(
        self, sample: MatchedSample, estimand: str, population: bool, by: int | None
    ) -> dict[int, ArmMeans]:
        return corrected_means(modelled(sample), estimand, population, by, adjust=False)

    def what_to_fit(self, sample: MatchedSample) -> tuple[pd.DataFrame, ModelName | None]:
        """The run's own rows, in its own folds. A user's object is not kept with a result, so ours stands in."""
        columns = model_columns(sample.record.plan) | {"sample_row": SAMPLE_ROW}
        rows = sample.matches.units.rows(columns, IS_USABLE * (SAMPLE_ROW > -1))
        model = sample.record.settings["model"]
        return rows.sort_values("sample_row", ignore_index=True), model if model in MODELS else None

    def matching_share(self, record: Record, decisions: Sequence[Decision]) -> float:
        """Return kappa = n^2 / (n^2 + n_half^2), where n is the size of the smaller arm.

        The matching weights protect against a misspecified outcome model, at a price in variance that falls with n.
        So a small table leans on the model, and a large one on the weights.
        """
        has_design = record.plan.design or record.plan.uptake is not None
        if has_design or record.settings["model"] != OUR_MODEL or taken(decisions, *_NEED_FULL_WEIGHTS):
            return 1.0
        n = min(record.counts.treated, record.counts.control)
        return n**2 / (n**2 + HALF_CORRECTION_ROWS**2)

    def other_outcome_notes(self, record: Record, outcome: Hashable) -> list[str]:
        which = "a model of its own"
        if record.settings["model"] not in (OUR_MODEL, *MODELS):
            which = f"our default model, fitted to it, and not from {record.settings['model']}"
        return [
            f"The matches were learned from {record.plan.outcome.name!r}, not from {outcome!r}, so they may be "
            f"loose on a covariate that bears on {outcome!r} alone. The correction comes from {which}."
        ]

    def unit_columns(self, sample: MatchedSample) -> tuple[Relation, dict[str, Term]]:
        cate = MODEL_EFFECT.where(IS_MATCHED)
        return sample.matches.units, {"cate": cate, "propensity": PROPENSITY, "prognosis": PROGNOSIS}

    def group_columns(self, record: Record) -> dict[str, Term]:
        return score_ranges(record)

    def level_name(self, record: Record, step: Step) -> str:
        if len(step.dropped) > _MAX_NAMED:
            return f"{len(step.dropped):,} covariates"
        if step.dropped or step is record.levels[0].step:
            return super().level_name(record, step)
        return "(wider strata)" if step.least > 1 else "(small groups)"

    def warnings(self, sample: MatchedSample, question: Question) -> list[str]:
        return find_warnings(sample, question, scoring_of(sample.record))


def score_ranges(record: Record) -> dict[str, Term]:
    """Return the range of each score that a group's members share, as four columns of the groups.

    A group's range depends on its stratum, and on how many cuts had been undone at its level.
    """
    strata = scoring_of(record).strata
    depth = len(strata.cuts)
    ranges = np.concatenate([strata.ranges(halvings) for halvings in range(depth + 1)], axis=2)
    halvings = LEVEL.look_up([level.step.halvings for level in record.levels])
    place = (halvings * 2**depth + STRATUM).whole()
    columns = {}
    for score, (lows, highs) in zip(("propensity", "prognosis"), ranges, strict=True):
        columns[f"{score}_low"] = place.look_up(lows.tolist())
        columns[f"{score}_high"] = place.look_up(highs.tolist())
    return columns
