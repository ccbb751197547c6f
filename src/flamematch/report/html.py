"""Lays out the report as one self-contained HTML page, and the summary as a fragment for notebooks."""

import base64
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from flamematch.core.summary import Summary
from flamematch.core.words import printable
from flamematch.report import sentences, text, wording
from flamematch.report.blocks import Document
from flamematch.report.escaping import code_pieces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How a report is known for ours, and so may be replaced.
SIGNATURE = '<meta name="generator" content="flamematch">'


def notebook_html(summary: Summary) -> str:
    template = _templates().get_template("notebook.html")
    return template.render(summary=summary, wording=wording, sentences=sentences, text=text)


def report_html(document: Document) -> str:
    return _templates().get_template("report.html").render(document=document, signature=Markup(SIGNATURE))


def _image(figure: "Figure") -> str:
    """Return an SVG address. Its text is left for the browser to draw, which has fonts for every script."""
    import matplotlib

    from flamematch.report.plots import rendered

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "flamematch"}
    with matplotlib.rc_context(settings):
        image = rendered(figure, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image).decode()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("flamematch.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    templates.filters["image"] = _image
    templates.filters["code_pieces"] = code_pieces
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates
