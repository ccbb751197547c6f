"""The regression adjustment for dropped covariates, from the ridge fitted on the holdout."""

import numpy as np

from flamematch.analysis.arm_means import weight_terms
from flamematch.engines.protocol import Matches
from flamematch.errors import InputError
from flamematch.record import Record


def adjustment(record: Record, matches: Matches, estimand: str) -> tuple[list[np.ndarray], float]:
    """What to subtract from outcomes, by covariate and code, and the variance that its own error adds.

    It uses the model of the outcome that is not observed: for the treated, the control arm's.
    """
    if record.fit is None:
        raise InputError("adjust needs a model fitted on a holdout, and this run had no holdout.")
    own, reused = weight_terms(estimand)
    targets = own * (record.matched_control, record.matched_treated)
    shares = targets[::-1] / targets.sum()  # of each arm's model
    offsets = [shares @ np.array(by_arm) for by_arm in zip(*record.fit.effects, strict=True)]

    weighted = (own * totals[:, :, 1] + reused * totals[:, :, 2] for totals in matches.category_totals())
    imbalance = [(by_arm[:, 1] - by_arm[:, 0]) / targets.sum() for by_arm in weighted]
    return offsets, float(shares**2 @ record.fit.uncertainty.variances(imbalance))
