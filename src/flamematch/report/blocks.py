"""The parts of a report, which both the HTML page and the Word file are made from. All text in them is plain."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Strong(str):
    """A part of a paragraph that is set in bold."""


class Heading(NamedTuple):
    text: str
    level: int = 2


class Paragraph:
    def __init__(self, *parts: str) -> None:
        self.parts = parts


class Bullets(NamedTuple):
    """In each sentence, text between backticks is code."""

    sentences: Sequence[str]


class Table(NamedTuple):
    """The first cell of each row names it, and may be indented by leading spaces. The other cells are figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    spanners: Sequence[str] = ()  # each stands over an equal share of the figures' headings


class Facts(NamedTuple):
    """A table of text with two columns and no headings."""

    rows: Sequence[tuple[str, str]]


class Flow(NamedTuple):
    """Stages in order, each with a bold count, the words that follow it, and who left at that stage."""

    stages: Sequence[tuple[str, str, Sequence[str]]]


class Picture(NamedTuple):
    figure: "Figure"
    description: str


class Box(NamedTuple):
    kind: Literal["answer", "warnings", "limits", "quotation"]
    blocks: Sequence["Block"]


class Folded(NamedTuple):
    """Detail that a page hides until it is asked for. In print it is shown."""

    title: str
    blocks: Sequence["Block"]


Block = Heading | Paragraph | Bullets | Table | Facts | Flow | Picture | Box | Folded


class Document(NamedTuple):
    title: str
    blocks: Sequence[Block]
    footer: str
