"""HTML and SVG as a tree, in which text can only ever be text."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, tostring

from extremal.basics.text import printable


def tag(name: str, /, *children: Element | str | None, **attributes: object) -> Element:
    """An element. The attribute `class_` is class, and `stroke_width` is stroke-width."""
    named = {key.rstrip("_").replace("_", "-"): str(value) for key, value in attributes.items()}
    element = Element(name, named)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child is not None and len(element):
            element[-1].tail = (element[-1].tail or "") + printable(child)
        elif child is not None:
            element.text = (element.text or "") + printable(child)
    return element


def table_html(caption: str, rows: Iterable[Element]) -> str:
    """A table for a notebook, which is told not to typeset what stands between dollar signs."""
    table = tag("table", tag("caption", caption), *rows, class_="tex2jax_ignore mathjax_ignore")
    return tostring(table, encoding="unicode", method="html")
