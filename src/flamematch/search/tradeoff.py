"""How much prediction error the search may give up for matches: the user's C and epsilon, or the defaults."""

from dataclasses import dataclass

from flamematch.error_models.protocol import ErrorModel


@dataclass(frozen=True)
class DefaultRule:
    """C and epsilon as shares of the signal: the part of PE that the covariates explain."""

    C: float = 0.05
    loose_epsilon: float = 0.25  # while less than `enough_treated` is matched
    tight_epsilon: float = 0.02
    enough_treated: float = 0.75
    least_signal: float = 0.02  # of the PE with no covariate, so that noise alone never sets the scale


DEFAULT_RULE = DefaultRule()


@dataclass(frozen=True)
class Tradeoff:
    C: float
    loose_epsilon: float
    tight_epsilon: float
    enough_treated: float
    rounding: float  # PEs or scores this close are equal

    def epsilon(self, treated_share: float) -> float:
        return self.loose_epsilon if treated_share < self.enough_treated else self.tight_epsilon


def choose_tradeoff(model: ErrorModel, C: float | None, epsilon: float | None, rule: DefaultRule) -> Tradeoff:
    signal = max(model.pe_none - model.pe_all, rule.least_signal * model.pe_none) or 1.0
    C = rule.C * signal if C is None else C
    return Tradeoff(
        C=C,
        loose_epsilon=rule.loose_epsilon * signal if epsilon is None else epsilon,
        tight_epsilon=rule.tight_epsilon * signal if epsilon is None else epsilon,
        enough_treated=rule.enough_treated,
        rounding=1e-10 * model.pe_none + 1e-14 * C,
    )
