"""`--paper`: a folder with the tables, the figures and the methods paragraph of a paper."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flamematch.cli.terminal import tell
from flamematch.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from flamematch.pooled import PooledResult
    from flamematch.result import Result


def check_paper_folder(given: str) -> None:
    """Refuse a folder that holds anything, since an author may have edited what is in it."""
    from flamematch.saving.destination import as_path, check_folder

    folder = as_path(given)
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{given} is not empty, and was left as it is. Give --paper a new or empty folder.")
    check_folder(given)


def write_paper(result: "Result", view: dict[str, Any], given: str, examples: int) -> None:
    """`view` holds the arguments of `Result.summary`."""
    from flamematch.report.plots import rendered
    from flamematch.saving.destination import new_folder

    summary = result.summary(**view)
    has_effect = summary[summary["estimand"]]["estimate"] is not None
    check_paper_folder(given)
    with new_folder(given, result._inputs if examples else ()) as folder:
        _write_table(result.table("baseline", **view), folder / "baseline")
        _write_table(result.table("importance", **view), folder / "importance")
        if has_effect:
            _write_table(result.table("effects", **view), folder / "effects")
        for name, figure in _figures(result, view, has_effect):
            for kind in ("pdf", "png"):
                (folder / f"{name}.{kind}").write_bytes(rendered(figure, format=kind, dpi=300))
        (folder / "methods.txt").write_text(result.methods(**view) + "\n", encoding="utf-8")
        result.report(folder / "report.docx", examples=examples, **view)


def write_pooled_paper(pooled: "PooledResult", view: dict[str, Any], given: str) -> None:
    from flamematch.saving.destination import new_folder

    check_paper_folder(given)
    with new_folder(given) as folder:
        _write_table(pooled.table("effects", **view), folder / "effects")
        (folder / "methods.txt").write_text(pooled.methods(**view) + "\n", encoding="utf-8")


def _write_table(table: "pd.DataFrame", stem: Path) -> None:
    table.to_csv(stem.with_suffix(".csv"))
    table.to_latex(stem.with_suffix(".tex"))


def _figures(result: "Result", view: dict[str, Any], has_effect: bool) -> Iterator[tuple[str, "Figure"]]:
    yield "balance", result.plot_balance(view.get("estimand"), labels=view.get("labels"))
    yield "importance", result.plot_importance(view.get("estimand"), labels=view.get("labels"))
    try:
        yield "overlap", result.plot_overlap(view.get("estimand"))
    except InputError as error:
        tell(f"There is no overlap plot. {error}")
    if view.get("by") and has_effect:
        shown = {name: value for name, value in view.items() if name != "heterogeneity"}
        try:
            yield "subgroups", result.plot_subgroups(**shown)
        except InputError as error:
            tell(f"There is no forest plot. {error}")
