"""Snakemake names a script's log file, but leaves it to the script to write there."""

import os
import sys
from pathlib import Path


def send_output_to(log: str | Path) -> None:
    """From here on, all that this process and its children print, tracebacks included, goes to `log`."""
    with Path(log).open("wb") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
