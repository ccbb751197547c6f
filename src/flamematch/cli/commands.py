"""`flamematch estimate`, `flamematch nearest`, `flamematch match`, `flamematch show` and `flamematch pool`."""

import difflib
import itertools
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import flamematch
from flamematch.cli import flags
from flamematch.cli.paper import check_paper_folder, write_paper, write_pooled_paper
from flamematch.cli.terminal import Program, announcing_compilation, answer
from flamematch.core.options import ESTIMANDS, check_examples
from flamematch.core.words import printable
from flamematch.errors import DatabaseError, InputError

if TYPE_CHECKING:
    from flamematch.result import Result

_PRESENTING = {"Effects": flags.EFFECTS + flags.HETEROGENEITY, "Output": flags.OUTPUT + flags.LABELS}
_ABOUT_DATA = (
    "DATA is a CSV, Parquet, Feather, Excel, Stata, SPSS, SAS or R file, a folder of Parquet, a pattern such as "
    "'parts/*.csv', or - for standard input. With a database engine it may be a table's name.\n\n"
    "A flag that takes a list may be repeated. Put a name that holds a comma in double quotes, as in "
    """--exact '"city, state",sex'."""
)


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(flamematch.__version__, prog_name="flamematch")
def main() -> None:
    """Estimate the effect of a treatment by almost-exact matching."""


def _analysis(name: str, own: dict[str, list[click.Option]]) -> Any:
    """Return the decorator that makes a method's command, which has its `own` sections of flags too."""
    sections = {
        "Columns": flags.COLUMNS,
        "Study design": flags.DESIGN,
        **_PRESENTING,
        **own,
        "Running": flags.RUNNING,
        "Reading files (guessed unless given)": flags.READING,
    }
    return main.command(name, cls=flags.SectionedCommand, sections=sections, epilog=_ABOUT_DATA)


@_analysis("estimate", {"Models": flags.MODELLING})
@click.argument("data")
def estimate(data: str, **typed: Any) -> None:
    """Estimate an effect by matching, guided and corrected by models. Start here.

    \b
    Example:
      flamematch estimate births.csv --treatment smoker --outcome weight \\
          --covariates age,married,schooling --out result
    """
    _analyse("estimate", data, typed, flags.MODELLING, needs_outcome=True)


@_analysis("nearest", {"Matching": flags.NEIGHBOURS})
@click.argument("data")
def nearest(data: str, **typed: Any) -> None:
    """Match rows to their nearest in the other arm, by greedy, optimal or full matching, and estimate the effect.

    \b
    Example:
      flamematch nearest births.csv --treatment smoker --outcome weight \\
          --covariates age,married,schooling --distance propensity --caliper 0.2 --out result
    """
    served = [flag for flag in flags.EFFECTS if flag.name == "estimand"]
    _analyse("nearest", data, typed, flags.NEIGHBOURS + served, needs_outcome=False)


@_analysis("match", {"Search": flags.SEARCH})
@click.argument("data")
def match(data: str, **typed: Any) -> None:
    """Match treated and control rows by FLAME, as in the paper, and estimate the effect.

    \b
    Example:
      flamematch match births.csv --treatment smoker --outcome weight \\
          --covariates age,married,schooling --out result
    """
    _analyse("match", data, typed, flags.SEARCH, needs_outcome=typed["order"] is None)


def _analyse(
    function: str, data: str, typed: dict[str, Any], own: list[click.Option], *, needs_outcome: bool
) -> None:
    if needs_outcome and typed["outcome"] is None:
        raise click.MissingParameter(param_hint="'--outcome'", param_type="option")
    settings = flags.given(typed, flags.COLUMNS + flags.DESIGN + own + flags.RUNNING)
    settings["read"] = flamematch.ReadOptions(**flags.given(typed, flags.READING))
    settings.setdefault("progress", sys.stderr is not None and sys.stderr.isatty())
    database = settings.get("engine", "").removeprefix("duckdb:///")
    _check_output(typed, [data, typed.get("holdout"), database])
    from flamematch.inference.question import Question

    # A question that has no answer is refused now, not after the matching.
    Question.of(ESTIMANDS, typed["instrument"] is not None, **flags.given(typed, flags.EFFECTS))
    if database == "spark":
        settings["engine"] = _spark_session()
    with announcing_compilation():
        result = getattr(flamematch, function)(data, **settings)
    view = flags.given(typed, flags.EFFECTS + flags.HETEROGENEITY + flags.LABELS)
    with result:
        if typed["by"] and typed["out"] is not None:
            _save_if_refused(result, view, typed)
        _present(result, view, typed)


def _save_if_refused(result: "Result", view: dict[str, Any], typed: dict[str, Any]) -> None:
    """Only the data can show that a column of --by is wrong, and by then the matching is worth keeping."""
    try:
        result.summary(**view)
    except InputError as error:
        from flamematch.inference.subgroups import CROSSED, column_names

        kept = _kept(typed)
        if kept["columns"] != "all":
            names = [str(name) for name in column_names(result._sample)]
            asked = [part for name in typed["by"] for part in name.split(CROSSED)]
            meant = [name for part in asked for name in difflib.get_close_matches(part, names, n=1)]
            kept["columns"] = [*(kept["columns"] or ()), *meant]
        del view["by"]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result.save(typed["out"], **kept, **view)
        raise InputError(
            f"{error} The result was saved with no subgroups; `flamematch show {typed['out']} --by ...` gives them."
        ) from None


def _kept(typed: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Result.save` that say which columns it keeps."""
    columns = "all" if typed["columns"] == ("all",) else typed["columns"]
    return {"matched_data": typed["matched_data"], "matched_sets": typed["matched_sets"], "columns": columns}


@main.command(
    cls=flags.SectionedCommand,
    sections=_PRESENTING | {"Effects": flags.OTHER_OUTCOME + _PRESENTING["Effects"]},
)
@click.argument("folder")
def show(folder: str, **typed: Any) -> None:
    """Summarise a result that was saved with --out.

    It is shown as it was saved, unless flags say otherwise. Nothing is matched again, so other subgroups, ratios,
    intervals or outcomes come at once.
    """
    _check_output(typed, [])
    from flamematch.saving.state import saved_question

    result = flamematch.load(folder)
    saved = saved_question(folder)
    view = flags.given(typed, flags.OTHER_OUTCOME + flags.EFFECTS + flags.HETEROGENEITY + flags.LABELS)
    if "labels" in view:
        view["labels"] = saved.get("labels", {}) | view["labels"]
    if "outcome" in view:  # the saved measure and correction may not suit it
        saved = {name: value for name, value in saved.items() if name not in ("measure", "adjust")}
    _present(result, saved | view, typed)


@main.command(
    cls=flags.SectionedCommand,
    sections={"Effects": flags.OTHER_OUTCOME + flags.EFFECTS, "Output": flags.POOLED_OUTPUT + flags.LABELS},
)
@click.argument("folders", nargs=-1, required=True)
def pool(folders: tuple[str, ...], **typed: Any) -> None:
    """Combine saved results, one for each imputed table, by Rubin's rules.

    \b
    Example:
      flamematch pool result-1 result-2 result-3 --by sex
    """
    from flamematch.report.summary import as_json
    from flamematch.report.text import pooled_text

    if typed["paper"] is not None:
        check_paper_folder(typed["paper"])
    pooled = flamematch.pool(map(flamematch.load, folders))
    view = flags.given(typed, flags.OTHER_OUTCOME + flags.EFFECTS + flags.LABELS)
    summary = pooled.summary(**view)
    answer(as_json(summary) if typed["as_json"] else pooled_text(summary))
    if typed["paper"] is not None:
        write_pooled_paper(pooled, view, typed["paper"])


def _spark_session() -> Any:
    """The session that Spark's own configuration describes. It ends with this process."""
    try:
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError("--engine spark needs pyspark: install flamematch with its spark extra.") from None
    try:
        session = SparkSession.builder.config("spark.ui.showConsoleProgress", "false").getOrCreate()
    except PySparkException as error:
        raise DatabaseError(f"Spark did not start; check that Java is installed. {error}") from None
    if hasattr(session, "sparkContext"):  # a remote session has none, and logs elsewhere
        session.sparkContext.setLogLevel("ERROR")  # it warns of every checkpoint that is given up
    return session


def _check_output(typed: dict[str, Any], sources: list[object]) -> None:
    """Refuse now what would otherwise fail only after the matching."""
    if typed["out"] is not None:
        from flamematch.saving.destination import check_folder, input_files

        check_folder(typed["out"], input_files(*sources))
    elif typed["matched_data"]:
        raise InputError("--matched-data writes matched.csv into the folder of --out, so give --out too.")
    elif typed["matched_sets"]:
        raise InputError("--matched-sets writes sets.csv into the folder of --out, so give --out too.")
    elif typed["columns"]:
        raise InputError("--columns names columns to keep in the folder of --out, so give --out too.")
    if typed["report"] is not None:
        from flamematch.saving.writing import check_report

        check_report(typed["report"])
    if typed["paper"] is not None:
        check_paper_folder(typed["paper"])
    destinations = [flag for flag in ("out", "paper", "report") if typed[flag] is not None]
    paths = {flag: Path(typed[flag]).expanduser().resolve() for flag in destinations}
    for inner, outer in itertools.permutations(paths, 2):
        if paths[inner].is_relative_to(paths[outer]):  # a folder is written whole
            raise InputError(f"--{inner} must lie outside what --{outer} writes. Choose another name.")
    if typed["examples"] is not None:
        if not destinations:
            raise InputError("--examples adds to a report, so give --out, --report or --paper too.")
        check_examples(typed["examples"])


def _present(result: "Result", view: dict[str, Any], typed: dict[str, Any]) -> None:
    """Print the answer, and only then write the files, so that a failure to write does not lose it."""
    from flamematch.report.summary import as_json
    from flamematch.report.text import as_text

    summary = result.summary(**view)
    try:
        answer(as_json(summary) if typed["as_json"] else as_text(summary))
    except OSError:  # standard output is a file on a full disk, and the others may be on another
        _write_files(result, view, typed)
        raise
    _write_files(result, view, typed)


def _write_files(result: "Result", view: dict[str, Any], typed: dict[str, Any]) -> None:
    examples = typed["examples"] or 0
    written = []
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the summary says the same
        if typed["out"] is not None:
            result.save(typed["out"], **_kept(typed), examples=examples, **view)
            written.append(f"Saved. Open {printable(Path(typed['out'], 'report.html'))} in a browser.")
        if typed["report"] is not None:
            result.report(typed["report"], examples=examples, **view)
            written.append(f"Wrote the report {printable(typed['report'])}.")
        if typed["paper"] is not None:
            write_paper(result, view, typed["paper"], examples)
            written.append(f"Wrote the tables, figures and methods to {printable(typed['paper'])}.")
    if written and not typed["as_json"]:
        answer("\n".join(["", *written]))
