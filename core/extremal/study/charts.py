"""Small SVG charts. They need no plotting package, so every install can write a report."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from extremal.basics.markup import tag

WIDTH, HEIGHT = 420, 270
LEFT, RIGHT, TOP, BOTTOM = 56, 16, 10, 42
TICKS = 6
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#555555")
DASHES = ("none", "6 3", "1.5 3")
MARKS = ("m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", "m-3.5-3.5h7v7h-7z", "m0-4.5l4.5 8h-9z")
STYLES = len(COLOURS) * len(DASHES)
"""How many series can be told apart."""

Point = tuple[float, float]


class Series(NamedTuple):
    """Points in one of the `STYLES`, with the text that shows on hovering."""

    style: int
    label: str
    points: Sequence[Point]


class Axis(NamedTuple):
    """A logarithmic axis that fits the data, or a linear one from 0 to 1."""

    label: str
    logarithmic: bool = True


class _Scale:
    def __init__(self, axis: Axis, values: list[float], start: float, end: float) -> None:
        self._logarithmic, self._start, self._end = axis.logarithmic, start, end
        self._low, self._high = 0, 1
        if axis.logarithmic:
            self._low = math.floor(math.log10(min(values)))
            self._high = max(math.ceil(math.log10(max(values))), self._low + 1)

    def __call__(self, value: float) -> float:
        along = math.log10(value) if self._logarithmic else value
        return self._place(along)

    def _place(self, along: float) -> float:
        share = (along - self._low) / (self._high - self._low)
        return round(self._start + share * (self._end - self._start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        if not self._logarithmic:
            return [(self._place(k / 4), f"{k / 4:.0%}") for k in range(5)]
        powers = range(self._low, self._high + 1, math.ceil((self._high - self._low) / TICKS))
        return [(self._place(k), f"{10.0**k:g}" if abs(k) < 4 else f"1e{k}") for k in powers]


def chart(title: str, x: Axis, y: Axis, series: Sequence[Series], *, lines: bool) -> Element | None:
    """A figure of lines or of marks, or None if there is nothing to draw."""
    drawn = [s._replace(points=[p for p in s.points if _fits(p, x, y)]) for s in series]
    points = [point for each in drawn for point in each.points]
    if not points:
        return None
    across = _Scale(x, [point[0] for point in points], LEFT, WIDTH - RIGHT)
    up = _Scale(y, [point[1] for point in points], HEIGHT - BOTTOM, TOP)
    svg = tag("svg", viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img")
    for place, text in across.ticks():
        svg.append(tag("path", d=f"M{place} {TOP}V{HEIGHT - BOTTOM}", class_="grid"))
        svg.append(tag("text", text, x=place, y=HEIGHT - BOTTOM + 16, text_anchor="middle"))
    for place, text in up.ticks():
        svg.append(tag("path", d=f"M{LEFT} {place}H{WIDTH - RIGHT}", class_="grid"))
        svg.append(tag("text", text, x=LEFT - 7, y=place + 4, text_anchor="end"))
    middle = (LEFT + WIDTH - RIGHT) / 2, (TOP + HEIGHT - BOTTOM) / 2
    svg.append(tag("text", x.label, x=middle[0], y=HEIGHT - 6, text_anchor="middle"))
    turned = f"translate(11 {middle[1]}) rotate(-90)"
    svg.append(tag("text", y.label, transform=turned, text_anchor="middle"))
    for style, label, own in drawn:
        if own:
            placed = list(dict.fromkeys((across(a), up(b)) for a, b in own))
            svg.append(_strokes(style, label, placed, placed[-1:] if lines else placed, lines))
    return tag("figure", tag("figcaption", title), svg)


def legend(labels: Sequence[str]) -> Element:
    """The key to the first styles, in order."""
    keys = (
        tag("svg", _strokes(style, label, [(0, 6), (34, 6)], [(17, 6)], True), viewBox="0 0 34 12")
        for style, label in enumerate(labels)
    )
    return tag("ul", *map(tag, ["li"] * len(labels), keys, labels), class_="legend")


def _fits(point: Point, *axes: Axis) -> bool:
    pairs = zip(point, axes, strict=True)
    return all(
        math.isfinite(value) and (value > 0 or not axis.logarithmic) for value, axis in pairs
    )


def _strokes(style: int, label: str, path: list[Point], marks: list[Point], line: bool) -> Element:
    variant, colour = divmod(style, len(COLOURS))
    group = tag("g", tag("title", label), stroke=COLOURS[colour], fill=COLOURS[colour])
    if line:
        trace = "M" + "L".join(f"{a} {b}" for a, b in path)
        group.append(tag("path", d=trace, class_="line", stroke_dasharray=DASHES[variant]))
    shapes = "".join(f"M{a} {b}{MARKS[variant]}" for a, b in marks)
    group.append(tag("path", d=shapes, class_="mark"))
    return group
