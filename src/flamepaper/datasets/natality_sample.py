"""Read the public sample of 100,000 births of 2014, and recode it to the 2010 file's variables."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from flamematch.errors import InputError
from flamepaper.datasets.natality_layout import CIGARETTES
from flamepaper.datasets.streams import require_columns, require_records

SAMPLE_RECORDS = 100_000

_NEEDED = (
    *("mager", "fagecomb", "ubfacil", "urf_chyper", "sex", "priorlive", "priordead", "priorterm"),
    *("dplural", "combgest", "dbwt", "ab_nicu", *CIGARETTES),
)


def read_natality_sample(path: Path, *, min_records: int = SAMPLE_RECORDS) -> pd.DataFrame:
    """The sample (R's .rda, or a CSV of it) in the form of `read_natality`, with the seven covariates it has.

    Its `urf_diab` and `urf_phyper` include conditions that begin during the pregnancy, after the treatment,
    so they do not stand in for the paper's prepregnancy diabetes and hypertension.
    """
    sample = _read(path)
    require_columns(path, sample, _NEEDED)
    require_records(path, len(sample), min_records)
    live_births = sample["priorlive"] + sample["priordead"] + 1
    columns = {
        "dplural": sample["dplural"],
        "gestrec3": pd.cut(sample["combgest"], [0, 37, np.inf], right=False, labels=False) + 1,
        "dbwt": sample["dbwt"],
        "ab_nicu": sample["ab_nicu"].map({"n": 0, "y": 1}),
        **{name: sample[name] for name in CIGARETTES},
        "bfacil3": sample["ubfacil"].map(lambda place: 1 if place == "hosp" else 2, na_action="ignore"),
        "mager9": _five_year_band(sample["mager"], last=9),
        "fagerec11": _five_year_band(sample["fagecomb"], last=10),
        "lbo_rec": live_births.clip(upper=8),
        "tbo_rec": (live_births + sample["priorterm"]).clip(upper=8),
        "urf_chyper": sample["urf_chyper"].map({"y": 1, "n": 2}),
        "sex": sample["sex"].map({"F": 0, "M": 1}),
    }
    return pd.DataFrame(columns).astype("Int16")


def _five_year_band(age: pd.Series, last: int) -> pd.Series:
    """NCHS's age recodes: 1 is under 15, 2 is 15 to 19, and so on."""
    return (age // 5 - 1).clip(1, last)


def _read(path: Path) -> pd.DataFrame:
    try:
        return _read_rda(path) if path.suffix == ".rda" else pd.read_csv(path)
    except (OSError, EOFError, ValueError, NotImplementedError) as error:
        raise InputError(f"Cannot read {path}, which may be cut off or damaged: {error}") from error


def _read_rda(path: Path) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about R classes that add nothing to a data frame
        (table,) = rdata.read_rda(path).values()
    plain = {
        str(name): values.astype(float if pd.api.types.is_numeric_dtype(values) else object)
        for name, values in table.items()
    }
    return pd.DataFrame(plain).reset_index(drop=True)
