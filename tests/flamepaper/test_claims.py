import numpy as np
import pytest

from flamematch.errors import InputError
from flamepaper.claims import Measurement, Verdict, judge, ledger, read_measurements, write_measurements


@pytest.mark.parametrize(
    ("check", "passes", "fails"),
    [
        ({"equals": 59}, 59, 60),
        ({"equals": ["x3", "x2"]}, ["x3", "x2"], ["x2", "x3"]),
        ({"equals": False}, False, True),
        ({"above": 0}, 0.1, 0),
        ({"below": 2}, 1.9, 2),
        ({"at_least": 1, "at_most": 2}, 1, 0.9),
        ({"at_least": 1, "at_most": 2}, 2, 2.1),
        ({"near": -248, "within": 10}, -238, -259),
    ],
)
def test_a_check_passes_and_fails(check, passes, fails):
    assert judge(check, Measurement(passes)) == Verdict.REPRODUCED
    assert judge(check, Measurement(fails)) == Verdict.DIFFERS


@pytest.mark.parametrize(
    "found", [Measurement(5, stand_in="a sample"), Measurement(6, stand_in="a simulation"), Measurement(None)]
)
def test_other_data_than_the_papers_decides_nothing(found):
    assert judge({"equals": 5}, found) == Verdict.NEEDS_FULL_DATA


@pytest.mark.parametrize(
    ("check", "cap", "verdict"),
    [
        ({"above": 150}, 150, Verdict.REPRODUCED),
        ({"above": 150}, 60, Verdict.NEEDS_LONGER_RUN),
        ({"at_most": 22}, 60, Verdict.DIFFERS),
        ({"at_most": 22}, 10, Verdict.NEEDS_LONGER_RUN),
        ({"at_least": 25, "at_most": 100}, 60, Verdict.NEEDS_LONGER_RUN),
        ({"near": 50, "within": 5}, 60, Verdict.DIFFERS),
    ],
)
def test_a_capped_run_decides_only_what_it_showed(check, cap, verdict):
    assert judge(check, Measurement(cap, lower_bound=True)) == verdict


def test_measurements_survive_the_file(tmp_path):
    values = {"n": np.int64(3), "gap": np.nan, "ok": Measurement(np.True_, "fine", stand_in="a simulation")}
    write_measurements(tmp_path / "m.json", values, stand_in="a sample")
    assert read_measurements(tmp_path / "m.json") == {
        "n": Measurement(3, stand_in="a sample"),
        "gap": Measurement(None, stand_in="a sample"),
        "ok": Measurement(True, "fine", "a simulation"),
    }


CLAIMS = {
    "births": [
        {"claim": "Many | units", "paper": 15000, "measurement": "units", "check": {"above": 15000}},
        {"claim": "Small", "paper": "tiny", "measurement": "units", "check": {"below": 1}, "note": "Why."},
    ]
}


def test_the_ledger_tallies_its_rows():
    text = ledger(CLAIMS, {"births": {"units": Measurement(17512)}})
    assert "| reproduced | 1 |\n| differs | 1 |\n| all | 2 |" in text
    assert r"| Many \| units | 15,000 | 17,512 | above 15,000 | **reproduced** |" in text
    assert "| **differs** | Why. |" in text


def test_a_run_at_reduced_sizes_reproduces_nothing():
    text = ledger(CLAIMS, {"births": {"units": Measurement(17512)}}, stand_in="reduced sizes")
    assert "reproduced" not in text
    assert "17,512 (reduced sizes)" in text


def test_a_claim_without_its_measurement_is_an_error():
    with pytest.raises(InputError, match=r"'births' did not measure 'units'\. Did you mean 'unit'"):
        ledger(CLAIMS, {"births": {"unit": Measurement(1)}})
