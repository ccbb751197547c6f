"""The `flamematch` command. Heavy libraries are imported only once a command runs, so `--help` is instant."""

from flamematch.cli.commands import main
from flamematch.cli.describe import describe

main.add_command(describe)

__all__ = ["main"]
