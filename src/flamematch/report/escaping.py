"""One function for each format, so that a user's text stays text in it, and a table whose writers use them.

HTML is escaped by the templates, Word by python-docx, and a figure's text is never parsed. Each of those is given
`printable` text. SQL's names and values are quoted in `engines/sql/database.py`.
"""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_NUMBER = r"[+-]?(?:(?:\d[\d,]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|infinity)"
# A figure, such as "-0.5 (-0.9 to -0.1)".
_FIGURE = re.compile(rf"-|{_NUMBER}(?: \((?:-|{_NUMBER}(?: to {_NUMBER})?)\))?")
_CODE = re.compile(r"(?<![\w'`])`([a-z_][^`]*)`(?![\w'`])")
_ONLY_IN_T1 = '"`«»\u2039\u203a„\u201aðÐþÞđĐŋŊąĄęĘįĮųŲǫǪ\u02db'  # LaTeX's default font encoding lacks these
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # at the start of a row, they would be arguments of \\
    **{sign: sign for sign in "àáâãäåæçèéêëìíîïñòóôõöøùúûüýßÄÅÉÖØÜµ°±§£"},
    **{sign: rf"{{\fontencoding{{T1}}\selectfont {sign}}}" for sign in _ONLY_IN_T1},
    **{
        letter: rf"$\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "\N{MINUS SIGN}": "$-$"},
}
# pdflatex stops at a character that no loaded package sets up. This prints its code point in its place.
_OR_CODE = (
    r"\providecommand{\orcode}[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}"
)


def for_csv(text: str) -> str:
    """Return the text with an apostrophe in front, if a spreadsheet would run it as a formula."""
    text = text.encode(errors="backslashreplace").decode()
    return f"'{text}" if _FORMULA.match(text) and not _FIGURE.fullmatch(text) else text


def for_excel(text: str) -> str:
    """A workbook's cells have types, but its writers take these for formulas and for errors."""
    return f"'{text}" if re.match(r"\{?=|#[A-Z]", text) else text


def for_latex(text: str) -> str:
    signs = (
        _LATEX.get(sign, sign if sign.isascii() else rf"\orcode{{{sign}}}{{{ord(sign):04X}}}")
        for sign in unicodedata.normalize("NFC", text)
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(signs))  # two in a row would be set as one sign


def for_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|<&~$]", lambda found: f"&#{ord(found[0])};", text)


def code_pieces(sentence: str) -> list[str]:
    """Split one of our sentences into words and code, by turns. A backtick in a quoted name marks nothing."""
    return _CODE.split(sentence)


class TextTable(pd.DataFrame):
    """A table of `printable` text, whose writers escape it for their format."""

    @property
    def _constructor(self) -> type["TextTable"]:
        return TextTable

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        def escaped(value: Any) -> Any:
            return escape(value) if isinstance(value, str) else value

        return pd.DataFrame(self).map(escaped).rename(index=escaped, columns=escaped)

    def to_csv(self, *args: Any, **options: Any) -> Any:
        return self._escaped(for_csv).to_csv(*args, **options)

    def to_excel(self, *args: Any, **options: Any) -> Any:
        return self._escaped(for_excel).to_excel(*args, **options)

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        table = self._escaped(for_markdown)
        for axis in ("index", "columns"):  # Markdown has no second level
            if (labels := getattr(table, axis)).nlevels > 1:
                table = table.set_axis([": ".join(filter(None, parts)) for parts in labels], axis=axis)
        return table.to_markdown(*args, **{"disable_numparse": True} | options)

    def to_latex(self, buf: Any = None, *, escape: bool = True, **options: Any) -> Any:
        """The table needs only the booktabs package."""
        table = self._escaped(for_latex if escape else str)
        defaults = {"multirow": False, "multicolumn_format": "c"}
        if not options.keys() & {"index", "columns"}:
            defaults["column_format"] = "l" * table.index.nlevels + "r" * len(table.columns)
        text = table.to_latex(escape=False, **defaults | options)
        if r"\orcode" in text:
            text = f"{_OR_CODE}%\n{text}"
        if buf is None:
            return text
        if hasattr(buf, "write"):
            buf.write(text)
        else:
            Path(buf).write_text(text, encoding=options.get("encoding", "utf-8"))
        return None
