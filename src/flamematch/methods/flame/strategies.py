"""The ways to choose each level's covariates: a fixed order, FLAME, DAME and the hybrid."""

import heapq
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flamematch.core.protocols import Engine
from flamematch.core.record import Step
from flamematch.errors import show
from flamematch.methods.flame.error_models.protocol import ErrorModel
from flamematch.methods.flame.tradeoff import Tradeoff
from flamematch.search.state import ONE_LEFT, ONLY_EXACT_LEFT, Strategy, Unmatched


def fixed_order(n_covariates: int, order: Sequence[int] | None) -> Strategy:
    """Drop the covariates in `order`, one a level. It is None when no covariate may be dropped."""
    kept = tuple(range(n_covariates))
    for j in order or ():
        if len(kept) == 1:
            yield ONE_LEFT
        kept = tuple(k for k in kept if k != j)
        yield Step(kept, (j,))
    if order is None:
        yield ONE_LEFT if n_covariates == 1 else ONLY_EXACT_LEFT
    elif order:
        yield "Every covariate in `order` was dropped."
    else:
        yield "`order` is empty, so this is plain exact matching."


class _Candidate(NamedTuple):
    """A set that DAME may drop. Of those whose PEs are equal up to rounding, the smallest and leftmost sorts first."""

    rounded_pe: int
    size: int
    dropped: tuple[int, ...]
    pe: float


@dataclass
class Learner:
    """Chooses sets by their PE on the holdout. `kept` and `droppable` shrink as FLAME drops covariates."""

    engine: Engine
    model: ErrorModel
    tradeoff: Tradeoff
    unmatched: Unmatched
    names: Sequence[Hashable]
    kept: tuple[int, ...]
    droppable: np.ndarray

    def strategy(self, flame_levels: float) -> Strategy:
        """Drop so many covariates by FLAME, and then search the sets of the rest by DAME."""
        yield from self._flame(flame_levels)
        yield from self._dame()

    def _flame(self, levels: float) -> Strategy:
        """Drop, one at a time, the feasible covariate with the largest C x BF - PE."""
        while levels > 0:
            if len(self.kept) == 1 or len(self.droppable) == 0:
                yield ONE_LEFT if len(self.kept) == 1 else ONLY_EXACT_LEFT
            pes = self.model.pe_without(self.droppable[:, None])
            lowest = float(pes.min())
            if not self.tradeoff.admits(lowest, self.unmatched.treated_share):
                yield self._too_costly([self.droppable[int(pes.argmin())]], lowest)
            # BF is at most 2, so a candidate whose PE is over 2C above the lowest cannot win.
            in_reach = min(
                self.tradeoff.highest_pe, lowest + 2 * self.tradeoff.C + 2 * self.tradeoff.rounding
            )
            contenders = np.flatnonzero(pes <= in_reach)
            choice = contenders[self._best(self.droppable[contenders].tolist(), pes[contenders])]
            dropped = int(self.droppable[choice])
            self.droppable = np.delete(self.droppable, choice)
            self.model.drop(dropped)
            place = self.kept.index(dropped)
            self.kept = self.kept[:place] + self.kept[place + 1 :]
            levels -= 1
            yield Step(self.kept, (dropped,), float(pes[choice]))

    def _dame(self) -> Strategy:
        """Try every set of covariates in order of PE, but never before a set that contains it."""
        waiting: list[_Candidate] = []
        n_tried_parents: Counter[tuple[int, ...]] = Counter()
        dropped: tuple[int, ...] = ()
        while True:
            ready = []
            for child in self._one_more(dropped):
                n_tried_parents[child] += 1
                if n_tried_parents[child] == len(child):
                    ready.append(child)
            if ready:
                pes = self.model.pe_without(np.array(ready, np.int64)).tolist()
                for child, pe in zip(ready, pes, strict=True):
                    rounded_pe = round(pe / (self.tradeoff.rounding or 1))
                    heapq.heappush(waiting, _Candidate(rounded_pe, len(child), child, pe))
            if not waiting:
                yield "Every set of covariates has been tried."
            best = heapq.heappop(waiting)
            dropped = best.dropped
            if not self.tradeoff.admits(best.pe, self.unmatched.treated_share):
                yield self._too_costly(dropped, best.pe)
            yield Step(tuple(j for j in self.kept if j not in dropped), dropped, best.pe)

    def _one_more(self, dropped: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Return the sets that drop one more covariate, and still leave one to match on."""
        if len(dropped) + 1 >= len(self.kept):
            return []
        return [tuple(sorted((*dropped, j))) for j in self.droppable.tolist() if j not in dropped]

    def _best(self, candidates: list[int], pes: np.ndarray) -> int:
        """Return the place among `candidates` of the largest match quality, C x BF - PE."""
        scores = -pes
        if len(candidates) > 1 and self.tradeoff.C > 0:
            control, treated = self.engine.would_match(self.kept, candidates).T
            scores += self.tradeoff.C * self.unmatched.bf(treated, control)
        return int((scores >= scores.max() - self.tradeoff.rounding).argmax())  # a tie goes to the leftmost

    def _too_costly(self, covariates: Sequence[int], pe: float) -> str:
        return (
            f"The covariates that are left matter too much to drop: without {show(self.names[j] for j in covariates)}, "
            f"the cheapest choice, prediction error would be {_rounded(pe - self.model.pe_all)} above that with "
            f"all of them, and epsilon allows {_rounded(self.tradeoff.epsilon)}. "
            "A larger epsilon matches more units, less exactly."
        )


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"
