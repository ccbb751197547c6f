"""Decides how each predictor reaches the models: as blocks of a regression, as categories' effects, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flamematch.core.decisions import Decision, among
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import Block, blocks_of, screened
from flamematch.nuisance.factors.factor import Factor
from flamematch.nuisance.training import Training


class Roles(NamedTuple):
    blocks: list[Block]  # for the regressions
    factors: list[Factor]  # categories that have no indicators
    numbered: list[Factor]  # whole numbers, which may turn out to be nominal codes
    screening: Decision  # with the predictors for which the regressions have no room


def assign_roles(training: Training, cluster_columns: Sequence[int]) -> Roles:
    """`cluster_columns` are the predictors that name the clusters, whose indicators cross-fitting would lose."""
    regressed = training.subset(training.regression_rows)
    factors = []
    numbered = []
    every_block = []
    for column, is_category in enumerate(training.is_category):
        x = regressed.matrix[:, column]
        n_values = len(np.unique(x))
        if column in cluster_columns or (is_category and _has_many(n_values, len(x))):
            factors.append(Factor.of(training.matrix[:, column], column))
            if is_category:
                continue
        elif not is_category and n_values > tuning.FEW_CATEGORIES and not np.any(x[np.isfinite(x)] % 1):
            numbered.append(Factor.of(training.matrix[:, column], column))
        every_block += blocks_of(regressed.matrix, column, is_category)

    blocks = screened(every_block, regressed.matrix, regressed.treated, regressed.outcome)
    without_room = sorted({block.column for block in every_block} - {block.column for block in blocks})
    factors += [Factor.of(training.matrix[:, k], k) for k in without_room if training.is_category[k]]
    left_out = [k for k in without_room if not training.is_category[k]]
    n_features = sum(block.width for block in every_block)
    return Roles(blocks, factors, numbered, among("screened", [n_features], tuning.MAX_FEATURES, left_out))


def _has_many(n_categories: int, n_rows: int) -> bool:
    if n_categories > tuning.MANY_CATEGORIES:
        return True
    return n_categories > tuning.FEW_CATEGORIES and n_rows < tuning.LARGE_CATEGORY * n_categories


@dataclass(frozen=True)
class LearnerColumns:
    """The predictors that the trees and the network use."""

    columns: np.ndarray
    common: Mapping[int, np.ndarray]  # for a factor, the categories that are large enough to split on

    def of(self, matrix: np.ndarray) -> np.ndarray:
        chosen = matrix[:, self.columns]
        for place, column in enumerate(self.columns):
            if column in self.common:
                x = chosen[:, place]
                is_common = np.isin(x, self.common[column])
                chosen[:, place] = np.where(is_common, np.searchsorted(self.common[column], x), np.nan)
        return chosen


def learner_columns(roles: Roles, training: Training) -> LearnerColumns:
    common = {}
    for factor in roles.factors:
        counts = np.bincount(factor.codes)
        largest = np.argsort(-counts, kind="stable")[: tuning.MAX_TREE_CATEGORIES]
        largest = largest[counts[largest] >= tuning.MIN_ROWS_TO_SPLIT_ON]
        if training.is_category[factor.column] and len(largest):
            common[factor.column] = factor.values[np.sort(largest)]
    return LearnerColumns(np.array(sorted({b.column for b in roles.blocks} | set(common)), np.intp), common)
