import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from flamematch.cli import main

TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorial.md"


def test_the_tutorial_runs_and_what_it_says_is_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(block, names)
        else:
            program, *words = shlex.split(block.replace("\\\n", ""))
            ran = CliRunner().invoke(main, words, catch_exceptions=False)
            assert (program, ran.exit_code) == ("flamematch", 0)
            printed.append(ran.stdout)

    att, age = names["att"], names["balance"].loc[("age", "(mean)")]
    assert len(names["units"]) == 1566
    assert 2 < att.estimate < 4
    assert abs(age["smd_after"]) < age["smd_before"] / 2
    assert json.loads(Path("nhefs-result/summary.json").read_bytes())["att"]["estimate"] == att.estimate
    assert json.loads(printed[1])["att"]["estimate"] == names["result"].effect("att", adjust=True).estimate
    assert names["regression"].params["qsmk"] == pytest.approx(att.estimate)
    assert names["predicted"].notna().all()
    assert names["again"].effect("att") == att
    assert "Effect of qsmk on wt82_71" in Path("report.html").read_text(encoding="utf-8")
