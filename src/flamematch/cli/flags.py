"""The flags of the commands, in the sections that `--help` shows."""

import dataclasses
from collections.abc import Callable
from typing import Any

import click

from flamematch.cli import parsing
from flamematch.core.options import (
    ALGORITHMS,
    DISTANCES,
    ESTIMANDS,
    MEASURES,
    MISSING_RULES,
    MODELS,
    SET_ALGORITHMS,
)
from flamematch.core.read_options import ReadOptions


class _Measure(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The library refuses a hazard ratio, and says where to get one."""
        return value if "hazard" in value.lower() else super().convert(value, param, ctx)


def _flag(spelling: str, text: str, **settings: Any) -> click.Option:
    return click.Option(spelling.split(), help=text, **settings)


def _parsed(spelling: str, metavar: str, parse: Callable[..., Any], text: str) -> click.Option:
    """Return a flag that may be repeated. Its value is what `parse` makes of all that was typed, or else None."""

    def callback(context: click.Context, flag: click.Parameter, typed: tuple[str, ...]) -> Any:
        return parse(typed) if typed else None

    return _flag(spelling, text, metavar=metavar, multiple=True, callback=callback)


def _names(spelling: str, text: str) -> click.Option:
    return _parsed(spelling, "A,B", parsing.names, text)


def _column(spelling: str, text: str) -> click.Option:
    return _flag(spelling, text, metavar="COLUMN")


def _choice(spelling: str, choices: tuple[str, ...], text: str, **settings: Any) -> click.Option:
    return _flag(spelling, text, type=click.Choice(choices, case_sensitive=False), **settings)


def _count(spelling: str, text: str) -> click.Option:
    return _flag(spelling, text, type=int, metavar="N")


def _reading_flag(field: dataclasses.Field[Any]) -> click.Option:
    name = field.name.replace("_", "-")
    text = field.metadata["help"]
    kind = str(field.type)
    if field.type is bool:
        return _flag(f"--{name}/--no-{name}", text, default=field.default)
    if field.name == "missing_values":
        return _parsed(f"--{name}", "A,B", parsing.missing_values, text)
    if kind.startswith("tuple"):
        return _names(f"--{name}", text)
    if kind.startswith("int"):
        return _count(f"--{name}", text)
    return _flag(f"--{name}", text)


COLUMNS = [
    _flag("--treatment", "The column that says who was treated.", metavar="COLUMN", required=True),
    _column("--outcome", "A column of numbers, or of two values. nearest and --order need none."),
    _names("--covariates", "The columns to match on. Default: every other one that is not empty or an id."),
    _names("--exact", "Covariates that are never dropped."),
    _flag("--treated-value", "The value that means treated, where that is not plain.", metavar="VALUE"),
    _flag("--control-value", "With --treated-value, picks two arms of several.", metavar="VALUE"),
    _flag("--event-value", "The value of a two-valued outcome that counts as 1.", metavar="VALUE"),
    _column("--id-column", "A column of unique ids. A table in a database needs one."),
    _parsed(
        "--bins",
        "BINS",
        parsing.bins,
        "Bins for continuous covariates: a count for all (default 4) or 'none'; or by column, as in "
        "age=5 (a count), age=18,40,65 (edges), age=65, (one edge) or age=none.",
    ),
    _choice(
        "--missing",
        MISSING_RULES,
        "A missing covariate is a category of its own (default), never matches, drops the row, or is imputed.",
    ),
    _names("--allow", "Checks of the input to overrule. A refusal gives its check's name."),
]

DESIGN = [
    _column("--weights", "Sampling weights."),
    _column("--cluster", "Clusters, such as schools or a survey's primary sampling units."),
    _column("--strata", "The survey's design strata."),
    _column(
        "--instrument", "A two-valued instrument for the treatment; gives the local average treatment effect."
    ),
]

SEARCH = [
    _flag(
        "--holdout",
        "The rows that show which covariates matter: a share of DATA, or a second table. Default: 0.2.",
        metavar="SHARE|TABLE",
        type=parsing.share_or_table,
    ),
    _flag(
        "-C C", "What new matches are worth, in units of prediction error. Default: scale-free.", type=float
    ),
    _flag(
        "--epsilon", "How far prediction error may rise; inf never stops. Default: scale-free.", type=float
    ),
    _names("--order", 'Drop just these, in this order, with no holdout. "" is plain exact matching.'),
    _choice("--algorithm", ALGORITHMS, "Drop one covariate at a time (default), try sets of them, or both."),
    _flag("--replace", "Let matched units serve again as partners.", is_flag=True),
    _choice("--model", MODELS, "The model behind prediction error. Default: ridge."),
    _count("--max-levels", "Stop after this level."),
    _flag("--stop-at-share", "Stop once this share of the treated is matched.", type=float, metavar="SHARE"),
    _count("--flame-levels", "How many covariates the hybrid drops before it turns to DAME."),
    _count("--seed", "Fixes the holdout split and the model's folds. Default: 0."),
]

MODELLING = [
    _choice(
        "--model",
        MODELS,
        "The model of the outcome. Default: a ridge regression with splines, and boosted trees.",
    ),
    _count("--seed", "Fixes the folds, and the sample of a large table. Default: 0."),
]

NEIGHBOURS = [
    _choice(
        "--distance", DISTANCES, "What near means. Default: learned with an outcome, and propensity without."
    ),
    _column("--propensity", "Your own probabilities of treatment, in place of ours."),
    _choice(
        "--algorithm",
        SET_ALGORITHMS,
        "Let units choose in turn (default), find the least total distance, or do so with every unit.",
    ),
    _count("--ratio", "The most partners for each unit that is served. Default: 1."),
    _flag(
        "--replace/--no-replace",
        "Let a partner serve several units. Default: for the ATE, or with no caliper and too few partners.",
        default=None,
    ),
    _parsed(
        "--caliper",
        "WIDTH",
        parsing.caliper,
        "How far apart matched units may be: in standard deviations of the propensity score's logit, as in 0.2; "
        "in a covariate's own units, as in age=5; or both.",
    ),
    _count("--seed", "Fixes how ties are broken, the folds and the samples. Default: 0."),
]

RUNNING = [
    _flag(
        "--engine",
        "bit (in memory; default), duckdb, duckdb:///file.db, postgresql://user@host/db or spark.",
        metavar="ENGINE",
    ),
    _count("--threads", "How many cores to use. Default: all."),
    _flag(
        "--memory-limit", "For DuckDB, the memory past which it spills to disk, as in 2GB.", metavar="SIZE"
    ),
    _flag("--progress/--no-progress", "Show a progress bar. Default: only on a terminal.", default=None),
]

READING = [_reading_flag(field) for field in dataclasses.fields(ReadOptions)]

EFFECTS = [
    _choice(
        "--estimand",
        (*ESTIMANDS, "late"),
        "Whom the subgroups, balance and weights describe: all matched units (the default of match), the "
        "treated (that of estimate and nearest), or the controls. nearest makes its matches for them. An "
        "instrument gives only the local effect.",
    ),
    _names(
        "--by",
        "Also give the effect in each category of these columns, and test the interaction. a:b crosses two, "
        "and 'level' divides by the level of the match.",
    ),
    _flag(
        "--measure",
        "The risk and odds ratios need a two-valued outcome; the mean ratio is for costs and counts. "
        "Default: difference.",
        type=_Measure(MEASURES, case_sensitive=False),
    ),
    _flag(
        "--adjust/--no-adjust",
        "Correct what matching left with a model of the outcome. Default: on.",
        default=None,
    ),
    _flag(
        "--population",
        "Give intervals for the population's effect, not the sample's.",
        is_flag=True,
        default=None,
    ),
    _flag("--confidence", "The level of the intervals. Default: 0.95.", type=float, metavar="LEVEL"),
]

HETEROGENEITY = [
    _flag(
        "--heterogeneity/--no-heterogeneity", "Test whether the effect varies, and with what.", default=None
    )
]

LABELS = [
    _parsed(
        "--labels",
        "COLUMN=TEXT",
        parsing.labels,
        "A column's display name, for tables, plots and reports, as in 'age=Age, years'. Repeat it for each. "
        "Default: the file's variable labels.",
    )
]

OTHER_OUTCOME = [_column("--outcome", "Another column, whose effect is found on the same matches.")]

_JSON = _flag("--json as_json", "Print the summary as JSON.", is_flag=True)

OUTPUT = [
    _flag(
        "--out",
        "Save the result: units.csv, groups.csv, levels.csv, summary.json, report.html and the columns in use.",
        metavar="FOLDER",
    ),
    _flag(
        "--matched-data",
        "With --out, add matched.csv: your rows with their first group and weight.",
        is_flag=True,
    ),
    _flag("--matched-sets", "With --out, add sets.csv: who was matched to whom.", is_flag=True),
    _names("--columns", "With --out, more columns to keep, as later outcomes or subgroups; or 'all'."),
    _count("--examples", "Show so many typical units beside their matches in the report, up to 50."),
    _flag(
        "--report",
        "Write the report, for Word if the name ends in .docx and otherwise as HTML.",
        metavar="FILE",
    ),
    _flag(
        "--paper",
        "Write what a paper needs: the tables as CSV and LaTeX, the figures, the methods and a Word report.",
        metavar="FOLDER",
    ),
    _JSON,
]

POOLED_OUTPUT = [
    _flag(
        "--paper", "Write the table of effects as CSV and LaTeX, and the methods paragraph.", metavar="FOLDER"
    ),
    _JSON,
]


class SectionedCommand(click.Command):
    """A command whose `--help` lists its flags under headings."""

    def __init__(self, *args: Any, sections: dict[str, list[click.Option]], **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._sections = sections
        self.params += [flag for flags in sections.values() for flag in flags]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, flags in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([row for flag in flags if (row := flag.get_help_record(ctx))], col_max=24)


def given(typed: dict[str, Any], flags: list[click.Option]) -> dict[str, Any]:
    """The values of those flags that were given, so that the library's own defaults fill in the rest."""
    return {flag.name: typed[flag.name] for flag in flags if flag.name and typed[flag.name] is not None}
