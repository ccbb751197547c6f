"""`python -m flamematch` runs the command."""

from flamematch.cli import main

if __name__ == "__main__":
    main(prog_name="flamematch")
