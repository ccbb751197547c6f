import re
import subprocess
import sys
from pathlib import Path

import sympy

from flamepaper.theorems.recursion import recursive_bias

SCRIPT = Path(__file__).parents[3] / "experiments" / "enumerate_allocations.py"


def test_the_script_needs_no_package_and_prints_what_sympy_derives():
    # -I -S leaves only the standard library on the path.
    printed = subprocess.run(
        [sys.executable, "-I", "-S", SCRIPT], capture_output=True, text=True, check=True
    ).stdout
    found = re.findall(r"(\d) covariates: (\d+) valid allocations; bin 0+ has the bias (.*)", printed)
    assert [int(valid) for _, valid, _ in found] == [59, 17931]
    for d, valid, bias in found:
        derived = recursive_bias(int(d))
        assert int(valid) == derived.valid
        assert (
            sympy.sympify(bias.replace(" beta", " * beta")).expand() == derived.bias[(0,) * int(d)].expand()
        )
