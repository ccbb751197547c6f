"""The `flamematch` command. Heavy libraries are imported only once a command runs, so `--help` is instant."""

from flamematch.cli.commands import main

__all__ = ["main"]
