import re
import subprocess
import sys
from pathlib import Path

import pytest

from flamematch.errors import InputError
from flamepaper.datasets import inputs

FILES = {"full": [{"name": "whole.txt"}, {"name": "whole.zip"}], "sample": [{"name": "part.csv"}]}
SETTINGS = {"inputs": ["full", "sample", "simulation"], "files": FILES}


def test_the_best_file_is_found_in_the_folder_or_just_below(tmp_path):
    (tmp_path / "births").mkdir()
    for name in ("whole.zip", "births/whole.txt", "part.csv.part"):
        (tmp_path / name).touch()
    found = inputs.available(SETTINGS, [tmp_path])
    assert found == {"full": [str(tmp_path / "births" / "whole.txt")], "simulation": []}
    assert inputs.available(SETTINGS | {"inputs": ["simulation"]}, [tmp_path]) == {"simulation": []}


def test_the_notice_names_only_what_is_absent():
    notice = inputs.absence_notice("census", SETTINGS["inputs"], ["sample", "simulation"])
    assert notice.startswith("`make data` would add the full 1990 census file. ")
    assert inputs.absence_notice("census", SETTINGS["inputs"], SETTINGS["inputs"]) == ""


def test_a_data_dir_of_no_use_is_an_error_and_not_a_silent_simulation(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        inputs.search_folders(str(tmp_path / "typo"), FILES.values())
    with pytest.raises(InputError, match=r"holds none of 'whole\.txt', 'whole\.zip', 'part\.csv'"):
        inputs.search_folders(str(tmp_path), FILES.values())
    (tmp_path / "part.csv").touch()
    assert inputs.search_folders(str(tmp_path), FILES.values()) == [tmp_path, inputs.DOWNLOADS]


def test_without_data_the_workflow_simulates_and_keeps_the_saved_samples(tmp_path):
    root = Path(__file__).parents[2]
    for name in ("Snakefile", "environment.yml", "experiments", "results", "src", "workflow"):
        (tmp_path / name).symlink_to(root / name)
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "natality",
        "census",
        "--dry-run",
        "--forceall",
        "--cores",
        "1",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    plan = run.stdout + run.stderr
    written, read = (
        " ".join(re.findall(rf"^ +{side}: (.*)", plan, re.MULTILINE)) for side in ("output", "input")
    )
    for dataset in ("natality", "census"):
        assert f"results/{dataset}/simulation/estimates.csv" in written
        assert f"results/{dataset}/sample/estimates.csv" in read
    assert "/sample/" not in written
    assert "rule data:" not in plan
    assert "`make data` would add the full 1990 census file and a real sample" in plan
