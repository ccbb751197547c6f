"""Simulated wage earners in the shape of the 1990 census table, with a planted effect of marriage.

The columns have the census's names and about as many values as wage earners show, but the codes are the
simulation's own. Skip patterns (no commute without a job, no war without service) make most of the
dependence, as in the real file. The columns that restate marriage or wages there do so here too.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from flamepaper.datasets.dice import Dice, tail

PLANTED_EFFECT = 0.08
"""What marriage adds to everyone's probability of a high wage."""

Columns = dict[str, np.ndarray]


def simulate_census(rows: int, seed: int) -> pd.DataFrame:
    """Draw 59 uint8 covariates, `treated` (married) and `outcome` (high wage).

    The distribution does not depend on `rows` or `seed`, so tables from different seeds can be concatenated.
    """
    dice = Dice(rows, seed)
    skill = dice.trait()
    columns = _person(dice, skill)
    columns |= _origin(dice) | _service(dice, columns) | _job(dice, skill)

    age, female = columns["dAge"], columns["iSex"]
    odds_by_age = np.array([-3.0, -0.2, 0.8, 1.1, 1.2, 0.7], np.float32)
    married = dice.chance(expit(odds_by_age[age] - 0.3 * female + 0.2 * (columns["dHour89"] >= 2)))
    high_wage = dice.chance(_unmarried_wage_chance(columns) + PLANTED_EFFECT * married)
    columns |= _restatements(dice, columns, married, high_wage)

    ordered = {name: columns[name] for name in sorted(columns, key=lambda name: name[1:].lower())}
    ordered |= {"treated": married, "outcome": high_wage}
    return pd.DataFrame({name: values.astype(np.uint8, copy=False) for name, values in ordered.items()})


def _person(dice: Dice, skill: np.ndarray) -> Columns:
    life = dice.trait()
    age = dice.graded(life, 1.0, 7, 25, 26, 21, 17, 4)
    female = dice.chance(0.47)
    children = dice.graded(life, 0.55, 34, 15, 24, 13, *tail(7, 9, 0.5))
    dependant = (age == 0) & dice.chance(0.3)
    disabled = dice.graded(life, 0.3, 95, 5) == 1
    housebound = disabled & dice.chance(0.15)
    return {
        "dAge": age,
        "iSex": female,
        "iYearsch": dice.graded(skill, 1.0, *tail(3, 8, 0.65)[::-1], 5, 30, 22, 4, 4, 14, *tail(5, 3, 0.4)),
        "iSchool": np.where(dice.graded(life, -0.7, 86, 14) == 1, dice.pick(0, 4, 1), 0),
        "iFertil": (children + 1) * female,
        "iRagechld": np.where(female & (children > 0), dice.graded(life, 0.7, 0, 15, 9, 30, 46), 4 * female),
        "iRownchld": dependant & dice.chance(0.95),
        "iRrelchld": dependant,
        "iRemplpar": dice.pick_where(dependant, *tail(1, 15, 0.65)),
        "iRelat2": dice.pick_where(dice.chance(0.015), *tail(1, 9, 0.7)),
        "iSubfam2": dice.pick_where(dice.chance(0.02), 50, 5, 1),
        "iDisabl1": disabled,
        "iDisabl2": disabled & dice.chance(0.2),
        "iMobillim": housebound,
        "iPerscare": dice.chance(0.025 + 0.4 * housebound),
        "iMobility": dice.graded(life, -0.4, 1, 1),
        "dPwgt1": dice.pick(15, 57, 25, 3),
    }


def _origin(dice: Dice) -> Columns:
    foreign = dice.chance(0.09)
    birthplace = dice.pick_where(foreign, *tail(1, 6, 0.5))
    ancestry = np.where(foreign & dice.chance(0.8), birthplace + 2, dice.pick(60, 18, 8, *tail(4, 9, 0.6)))
    bilingual = dice.chance(np.where(foreign, 0.75, 0.045))
    return {
        "dPOB": birthplace,
        "iCitizen": dice.pick_where(foreign, *tail(1, 4, 0.45)),
        "iImmigr": dice.pick_where(foreign, *tail(1, 10, 0.95)),
        "iRPOB": np.where(foreign, dice.pick(*[0] * 10, *tail(1, 4, 0.4)), dice.pick(62, *tail(13, 9, 0.65))),
        "dAncstry1": ancestry,
        "dAncstry2": dice.pick_where((ancestry == 0) & dice.chance(0.5), 80, *tail(9, 10, 0.55)),
        "dHispanic": dice.pick_where((ancestry == 3) & dice.chance(0.45), *tail(1, 9, 0.6)),
        "iLang1": bilingual,
        "iEnglish": dice.pick_where(bilingual, *tail(1, 4, 0.45)),
    }


def _service(dice: Dice, person: Columns) -> Columns:
    age = person["dAge"]
    served = dice.chance(np.where(person["iSex"], 0.02, 0.03 + 0.11 * age))
    # Older veterans served earlier; each war's flag restates the period.
    period = (np.minimum(age + dice.pick(*tail(1, 8, 0.55)), 10) + 1) * served
    wars = {"iSept80": [1, 2], "iMay75880": [3], "iVietnam": [4, 5], "iFeb55": [6], "iKorean": [7, 9]}
    wars |= {"iWWII": [8, 9, 10], "iOthrserv": [11]}
    return {
        "iMilitary": np.where(served, dice.pick(0, 93, 7), 3 * dice.chance(0.03)),
        "iRvetserv": period,
        "dYrsserv": dice.pick_where(served, 5, 1),
        **{war: np.isin(period, periods) for war, periods in wars.items()},
    }


def _job(dice: Dice, skill: np.ndarray) -> Columns:
    attachment = dice.trait()
    at_work = dice.graded(attachment, 0.55, 17, 83) == 1
    labour = dice.pick_where(~at_work, 62, 27, 9, 1.5, 0.5)
    looking = dice.pick_where(~at_work, 2, 1)
    means = dice.pick_where(at_work, 89, *tail(4, 11, 0.62))
    occupation = dice.graded(skill, 0.6, 2, 17, 14, 11, 31, 24, 0.7, 0.3)
    usual_industry = np.array([0, 1, 2, 3, 4, 5, 11, 11], np.uint8)[occupation]
    industry = np.where(dice.chance(0.25), usual_industry, dice.pick(3, 16, 16, 6, 13, 22, *tail(8, 5, 0.7)))
    public_sector = dice.chance(np.where(industry >= 5, 0.5, 0.1))
    return {
        "dHour89": dice.graded(attachment, 0.9, 16, 12, 47, 10, 15),
        "dWeek89": dice.graded(attachment, 0.6, 43, 57),
        "dHours": (dice.graded(attachment, 0.5, 10, 11, 45, 14, 20) + 1) * at_work,
        "iWork89": np.ones(len(skill), np.uint8),
        "iWorklwk": np.where(at_work, 2 * dice.chance(0.04), 1),
        "iYearwrk": (labour > 0) & (labour < 3) & dice.chance(0.7),
        "iRlabor": labour,
        "iLooking": looking,
        "iAvail": dice.pick_where(looking == 2, 85, 7, 5, 3),
        "iTmpabsnt": dice.pick_where(~at_work, 8, 1, 1),
        "iMeans": means,
        "iRiders": dice.pick_where(means == 1, 85, *tail(11, 7, 0.3)),
        "dDepart": dice.pick_where(at_work, 11, 20, 33, 20, 16),
        "dTravtime": dice.pick_where(at_work, 14, 16, 17, 19, 24, 10),
        "dOccup": occupation,
        "dIndustry": industry,
        "iClass": dice.pick_where(public_sector, *tail(1, 8, 0.7)),
    }


def _unmarried_wage_chance(columns: Columns) -> np.ndarray:
    by_age = np.array([-3.0, -0.7, 0.2, 0.5, 0.5, -0.5], np.float32)
    by_hours = np.array([-2.5, -0.7, 0.4, 0.9, 1.0], np.float32)
    score = by_age[columns["dAge"]] + by_hours[columns["dHour89"]] - 0.9 * columns["iSex"]
    score += 2.0 * columns["dWeek89"] + 0.2 * columns["iYearsch"] + 0.1 * columns["dOccup"] - 2.9
    return (1 - PLANTED_EFFECT) * expit(score)


def _restatements(dice: Dice, columns: Columns, married: np.ndarray, high_wage: np.ndarray) -> Columns:
    """The columns that follow from marriage or from the wage, and so must not be matched on."""
    wife = married & dice.chance(np.where(columns["iSex"], 0.85, 0.08))
    relation = np.where(married, wife, dice.pick(42, 0, 33, *tail(7, 11, 0.72)))
    wage = np.where(high_wage, dice.pick(0, 0, 0, 57, 36, 7), dice.pick(0.1, 0.1, 99, 0.8))
    return {
        "iRspouse": np.where(married, dice.pick(97, 3), dice.pick(0, 0, 65, 22, 8, 5)),
        "iRelat1": relation,
        "iSubfam1": np.where(married, 1, dice.pick(0, 0, 4, 1)) * (columns["iSubfam2"] > 0),
        "dRearning": wage,
        "dRpincome": np.minimum(wage + dice.chance(0.06), 5),
        "dPoverty": dice.pick_where(dice.chance(np.where(high_wage, 0.01, 0.16)), 3, 1),
    }
