"""The elements of a page. It is built as a tree and escaped on writing, so no text can become markup."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from matplotlib.figure import Figure

from torchseis.analysis import NOTABLE_SHARE

Node = Element | str | None
_DPI = 150
_WIDE = 6.0


def tag(name: str, *children: Node, **attributes: str) -> Element:
    """`kind` is the attribute `class`. Children that are None are left out."""
    element = Element(name, {"class" if key == "kind" else key: value for key, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def section(title: str, *children: Node) -> Element:
    return tag("section", tag("h2", title), *children, id=title.lower())


def number(value: float, figures: int = 3) -> str:
    """A dash for a value that is undefined."""
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**figures - 0.5 <= abs(value) < 1e7 else f"{value:z.{figures}g}"


def table(headings: Sequence[str], rows: Iterable[Sequence[Node | float]]) -> Element:
    """The first cell of a row is its heading. A table of more than 30 rows starts folded."""

    def cell(value: Node | float) -> Node:
        return number(value) if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value

    def line(first: Node, *others: Node) -> Element:
        return tag("tr", tag("th", tag("span", first), scope="row"), *(tag("td", other) for other in others))

    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = [line(*map(cell, row)) for row in rows]
    whole = tag("div", tag("table", tag("thead", head), tag("tbody", *body)), kind="scroll")
    return whole if len(body) <= 30 else folded(f"Table of {len(body):,} rows", whole)


def marked(text: str, notable: object) -> Node:
    return tag("mark", text) if notable else text


def share(value: float) -> Node:
    """A share of a result that is less reliable, marked if it is large."""
    return marked(f"{value:.0%}", value > NOTABLE_SHARE)


def folded(summary: str, *children: Node) -> Element:
    return tag("details", tag("summary", summary), *children)


def bare(figure: Figure, size: tuple[float, float]) -> Figure:
    """Without its title and key, which the page gives once for all the figures."""
    figure.suptitle("").set_visible(False)
    figure.legends.clear()
    figure.set_size_inches(size)
    return figure


def picture(figure: Figure, description: str) -> Element:
    """The figure as an embedded image. On a narrow screen a wide one scrolls, rather than shrinking."""
    buffer = io.BytesIO()
    (width, height) = figure.get_size_inches()
    figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white")
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    image = tag("img", src=source, alt=description, width=f"{100 * width:.0f}", height=f"{100 * height:.0f}")
    return tag("figure", image, kind="wide scroll" if width > _WIDE else "panel")


def gallery(pictures: Iterable[Element], kind: str = "") -> Element:
    """As many pictures in a row as the screen has room for."""
    return tag("div", *pictures, kind=f"gallery {kind}".strip())


def document(title: str, *body: Node) -> bytes:
    """The whole page, in UTF-8. Its policy forbids scripts and every request."""
    policy = {
        "http-equiv": "Content-Security-Policy",
        "content": "default-src 'none'; img-src data:; style-src 'unsafe-inline'",
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", policy),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", files("torchseis.report").joinpath("_page.css").read_text(encoding="utf-8")),
    )
    page = tostring(tag("html", head, tag("body", *body), lang="en"), "unicode", method="html")
    return f"<!DOCTYPE html>\n{page}\n".encode(errors="replace")
