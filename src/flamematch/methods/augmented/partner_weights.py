"""Each unit's weight as a partner after `estimate`: its groups' weights, shared out by the balancing weights."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from flamematch.core.protocols import Relation
from flamematch.core.record import BalancingTerm, Record, Scoring
from flamematch.core.terms import (
    GROUP,
    ONE,
    SAMPLE_ROW,
    SAMPLING_WEIGHT,
    TREATED,
    UNIT,
    Term,
    add_up,
    as_term,
    code,
    column,
    measurement,
)
from flamematch.inference.sample import OWN, SUMS, TOTALS, MatchedSample, held, of_own_arm, unshrinking

_MAX_EXPONENT = 30.0  # so that an extreme value can neither overflow nor leave a group with no weight


def scoring_of(record: Record) -> Scoring:
    assert record.scoring is not None
    return record.scoring


@contextmanager
def partner_shares(sample: MatchedSample) -> Iterator[tuple[Relation, Term]]:
    """Give the members, each with (the weight of the other arm's own units) * (its share of the balancing weights)."""
    scoring = scoring_of(sample.record)
    if scoring.balancing_weights is None and not scoring.balancing_terms and not sample.plan.is_weighted:
        yield sample.even_shares()
        return
    members = sample.matches.members
    with ExitStack() as stack:
        weight = ONE
        if scoring.balancing_weights is not None:
            weight = SAMPLE_ROW.look_up(scoring.balancing_weights.tolist())
        elif scoring.balancing_terms:
            by_unit = sample.matches.units.sum_by(
                [UNIT], balancing=_balancing_weight(scoring.balancing_terms)
            )
            members = members.join(stack.enter_context(held(by_unit)))
            weight = column("balancing")
        if sample.plan.is_weighted:
            members = members.join(sample.group_sums).assign(share=SAMPLING_WEIGHT / of_own_arm(TOTALS))
            weight *= unshrinking(column("share"))
        totals = stack.enter_context(held(sample.sums_by(members, [GROUP], weight)))
        share = sample.weighted(of_own_arm(OWN[::-1]) * weight) / of_own_arm(SUMS)
        yield members.join(totals), share.where(TREATED > -1)


def _balancing_weight(terms: Sequence[BalancingTerm]) -> Term:
    """Return exp(b'x), with the coefficients of the unit's own arm."""
    parts = []
    for term in terms:
        if term.centre is None:
            place = (code(term.covariate) + (TREATED > 0) * len(term.control)).whole()
            parts.append(place.look_up([*term.control, *term.treated]))
        else:
            x = measurement(term.covariate)
            slope = of_own_arm([as_term(term.control[0]), as_term(term.treated[0])])
            parts.append((slope * (x - term.centre)).where(x.is_finite(), 0))
    return add_up(parts).bounded_exp(_MAX_EXPONENT)
