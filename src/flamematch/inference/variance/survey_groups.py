"""The survey variance of a mean over matched groups, with our correction for small groups.

A cell is the part of group g that lies in cluster c. Its linearised influence on arm a's weighted total is

    z_gc = t_gc + p_gc
    t_gc = sum over the cell's target units in arm a of w_i (y_i - m_a) + A_gc U_g / B_g
    p_gc = A_g (U_gc - f_gc U_g) / B_g

Here m_a is the overall mean, and U the sum of w_i (y_i - m_a) over the arm's members. A measures the target units
that the arm serves and B their partners, by weight or by number (`Sharing`), and f_gc = B_gc / B_g.

The partners' term p_gc is too small in a small group, since the cell pulls the group's mean towards itself, and is 0
if the cell holds the whole arm. So, as in a delete-one-cluster jackknife, we use

    z*_gc = t_gc + p_gc (1 - F_c) / (1 - f_gc),   F_c = the cluster's share of the whole arm's weight

and a critical cell, without which the group would compare nobody, takes the whole group's error: z*_gc = sum_c z_gc.
That gives the right covariance between groups that share a cluster, but counts a group's own variance more than
once. The excess is taken off:

    E = sum_g [sum_c (z*_gc)^2 - V_g],   V_g = (sum_c z_gc)^2 if g has a critical cell, else sum_c z*_gc z_gc

In large groups neither step changes anything.
"""

from collections.abc import Sequence

import numpy as np

from flamematch.core.protocols import Relation
from flamematch.core.terms import GROUP, Term, column
from flamematch.inference.sample import (
    HAS_BOTH_ARMS,
    MatchedSample,
    Sharing,
    arm_columns,
    held,
    subgroup_keys,
    totals_by_subgroup,
)
from flamematch.inference.variance.components import CONTRASTS, VarianceComponent, contrasts
from flamematch.inference.variance.survey import cluster_keys, survey_variances

_NEARLY_ALL = 1 - 1e-9  # a share that is 1 but for rounding
_MIN_KEPT = 0.5  # of the excess: the variance is a difference, which chance could take to 0


def less_excess(counted: VarianceComponent, excess: np.ndarray) -> VarianceComponent:
    """Return the survey variance V* of the influences z*, less the excess E, which has an entry for each contrast.

        V = max(V* - E, E / 2),   df = df* (V / V*)^2

    The degrees of freedom fall as Satterthwaite's would if V kept all the noise of V*.
    """
    variances = np.maximum(counted.contrasts - excess, _MIN_KEPT * excess)
    share_kept = 1.0
    if counted.difference > 0:
        share_kept = min(variances[CONTRASTS.index("difference")] / counted.difference, 1)
    return VarianceComponent.of_contrasts(variances, max(counted.df * share_kept**2, 1))


def grouped_survey_variances(
    sample: MatchedSample, parts: MatchedSample, targets: Sequence[float], centres: Sequence[Term]
) -> dict[int, VarianceComponent]:
    """Return, for each subgroup, the variance of each arm's weighted total of outcome - m_a.

    Args:
        sample: The matched sample.
        parts: The same, with its groups `cut` into the subgroups.
        targets: By arm, 1 if it is in the target population.
        centres: By arm, m_a.
    """
    clusters = cluster_keys(sample)
    cell_keys = [GROUP, *clusters, *subgroup_keys(parts.by)]
    in_cluster = {f"cluster_total_{arm}": column(f"cell_total_{arm}") * HAS_BOTH_ARMS for arm in (0, 1)}
    with held(sample.sums_by(sample.matches.members, cell_keys, sample.outcome, "cell_")) as cell_sums:
        cells = cell_sums.join(parts.group_sums)
        arm_totals = cells.totals(in_cluster, {}).sum().tolist()
        terms = _cell_influences(parts.sharing, targets, centres, arm_totals)
        with held(cells.sum_by(clusters[:1], **in_cluster)) as cluster_sums:
            influences = cells.join(cluster_sums).sum_by(cell_keys, **terms)
    with held(influences):
        shares = arm_columns("share")
        counted = survey_variances(sample, influences, arm_columns("jackknife"), shares, parts.by)
        excess = _excess(influences, parts.by)
    return {k: less_excess(counted[k], excess[k]) for k in excess}


def _cell_influences(
    sharing: Sequence[Sharing], targets: Sequence[float], centres: Sequence[Term], arm_totals: Sequence[float]
) -> dict[str, Term]:
    """Return whether a cell is `critical` and, by arm, its `linearised` z, its `jackknife` z* and its weight."""
    is_critical = (_is_needed(sharing[0], targets) + _is_needed(sharing[1], targets)) > 0
    terms = {"critical": is_critical}
    for arm, of in enumerate(sharing):
        per_weight = of.served() * targets[1 - arm] / of.partners()  # A_g / B_g
        cell_share = of.partners("cell_") / of.partners()  # f_gc
        cluster_share = column(f"cluster_total_{arm}") / arm_totals[arm]  # F_c
        as_target = _target_influence("cell_", of, targets, centres[arm])  # t_gc
        in_cell, in_group = (_deviations(prefix, arm, centres[arm]) for prefix in ("cell_", ""))
        as_partner = per_weight * (in_cell - cell_share * in_group)  # p_gc
        inflation = (1 - cluster_share) / (1 - cell_share)
        left_out = as_target + (as_partner * inflation).where(cell_share < _NEARLY_ALL, 0)
        whole_group = _target_influence("", of, targets, centres[arm])  # the partners' terms add up to 0
        weight = column(f"cell_own_{arm}") * targets[arm] + per_weight * column(f"cell_total_{arm}")

        terms[f"linearised_{arm}"] = (as_target + as_partner).where(HAS_BOTH_ARMS)
        terms[f"jackknife_{arm}"] = whole_group.where(is_critical, left_out).where(HAS_BOTH_ARMS)
        terms[f"share_{arm}"] = weight.where(HAS_BOTH_ARMS)
    return terms


def _deviations(prefix: str, arm: int, centre: Term) -> Term:
    """Return U, of a cell or, if `prefix` is empty, of the group."""
    return column(f"{prefix}sum_{arm}") - column(f"{prefix}total_{arm}") * centre


def _target_influence(prefix: str, of: Sharing, targets: Sequence[float], centre: Term) -> Term:
    """Return t, of a cell or of the group."""
    observed = column(f"{prefix}own_sum_{of.arm}") - column(f"{prefix}own_{of.arm}") * centre
    imputed = of.served(prefix) * _deviations("", of.arm, centre) / of.partners()
    return observed * targets[of.arm] + imputed * targets[1 - of.arm]


def _is_needed(of: Sharing, targets: Sequence[float]) -> Term:
    """Return above 0 if a cell holds all of the group's partners in this arm, or all the units that they serve."""
    serves_anyone = of.served() * targets[1 - of.arm] > 0
    has_all_partners = of.partners("cell_") / of.partners() > _NEARLY_ALL
    has_all_served = of.served("cell_") > of.served() * _NEARLY_ALL
    return serves_anyone * (has_all_partners + has_all_served)


def _excess(influences: Relation, by: int | None) -> dict[int, np.ndarray]:
    """Return each subgroup's E, for each contrast."""
    jackknife = contrasts(arm_columns("jackknife"))
    linearised = contrasts(arm_columns("linearised"))
    of_group = {"critical": column("critical")}
    excess = {}
    for name in CONTRASTS:
        of_group[f"counted_{name}"] = jackknife[name] ** 2
        of_group[f"product_{name}"] = jackknife[name] * linearised[name]
        of_group[f"error_{name}"] = linearised[name]
        own_variance = (column(f"error_{name}") ** 2).where(column("critical") > 0, column(f"product_{name}"))
        excess[name] = column(f"counted_{name}") - own_variance
    with held(influences.sum_by([GROUP, *subgroup_keys(by)], **of_group)) as groups:
        totals = totals_by_subgroup(groups, excess, by)
    return {k: np.concatenate([sums[name] for name in CONTRASTS]) for k, sums in totals.items()}
