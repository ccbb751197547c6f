"""The summary as HTML: a self-contained report with plots, and a short fragment for notebooks."""

import base64
import io
import warnings
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from markupsafe import Markup

from flamematch.analysis import tables
from flamematch.analysis.balance import balance_table, least_balanced
from flamematch.analysis.sample import MatchedSample
from flamematch.core.record import Record
from flamematch.presenting import text, wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How a report is known for ours, and so may be replaced.
SIGNATURE = '<meta name="generator" content="flamematch">'
_PLOTTED_ROWS = 30
_MOST_ROWS = 200
_LARGEST_GROUPS = 5


def notebook_html(summary: Mapping[str, Any]) -> str:
    return _templates().get_template("notebook.html").render(summary=summary)


def report_html(sample: MatchedSample, summary: Mapping[str, Any]) -> str:
    from flamematch.presenting import plots

    record = sample.record
    balance, levels = balance_table(sample, summary["estimand"]), tables.levels_table(record)
    groups, largest = tables.group_effects(sample, _LARGEST_GROUPS)
    figures = {
        "balance": plots.plot_balance(balance, summary["estimand"], _PLOTTED_ROWS),
        "levels": plots.plot_levels(record),
        "effects": plots.plot_effects(groups, record.plan.outcome.name),
    }
    shown = least_balanced(balance, _MOST_ROWS)
    return (
        _templates()
        .get_template("report.html")
        .render(
            signature=Markup(SIGNATURE),
            summary=summary,
            is_binary=record.plan.outcome.is_binary,
            images={name: _image(figure) for name, figure in figures.items()},
            good_balance=plots.GOOD_BALANCE,
            unbalanced=list(
                balance.index[np.abs(balance["smd_after"]) > plots.GOOD_BALANCE].unique("covariate")
            ),
            balance=list(shown.itertuples()),
            n_balance_rows=len(balance),
            levels=list(
                levels[(levels["groups"] > 0) | (len(levels) <= _MOST_ROWS)][:_MOST_ROWS].itertuples()
            ),
            largest=[_described(record, group) for group in largest.to_dict("records")],
        )
    )


def _described(record: Record, group: Mapping[Any, Any]) -> dict[str, Any]:
    covariates = record.plan.covariates
    kept = record.levels[group["level"]].step.kept
    values = [f"{covariates[j].name}: {covariates[j].labels[group[f'x{j}']]}" for j in kept]
    return {**group, "shared": wording.listing(values, 12, "; ")}


def _image(figure: "Figure") -> str:
    """An SVG address. Its text is left for the browser to draw, which has fonts for every script."""
    import matplotlib

    image = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "flamematch"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("flamematch.presenting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else wording.printable(value),
    )
    templates.globals |= {"wording": wording, "text": text, "most_rows": _MOST_ROWS}
    templates.filters |= {"count": "{:,}".format, "number": wording.number}
    return templates
