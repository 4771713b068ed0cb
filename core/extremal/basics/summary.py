"""How problems and results print: a line for each fact, or a table in a notebook."""

import enum
import math
from collections.abc import Mapping
from itertools import islice

import attrs
import numpy as np

from extremal.basics.markup import table_html, tag
from extremal.basics.text import printable

LINES, WIDTH = 25, 160
"""The most that a summary takes, and the characters of one fact."""
ENTRIES = 8
"""An array or a list with more is described, and not shown."""


class Summarised:
    """Gives an attrs class, and every subclass without a `__repr__`, a summary of its fields."""

    __slots__ = ()

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        if "__repr__" not in vars(cls):  # Otherwise attrs would write one that prints everything.
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _facts(self) -> dict[str, object]:
        """What to show. By default, each field that is neither None nor marked `repr=False`."""
        return _fields(self)

    def _lines(self) -> list[tuple[str, str]]:
        lines = [(name, _cut(brief(value))) for name, value in self._facts().items()]
        more = [("…", f"and {len(lines) - LINES + 2} more")]
        return lines if len(lines) < LINES else lines[: LINES - 2] + more

    def __repr__(self) -> str:
        lines = self._lines()
        width = max((len(name) for name, _ in lines), default=0)
        return "\n".join([type(self).__name__, *(f"  {n:{width}}  {text}" for n, text in lines)])

    def _repr_html_(self) -> str:
        left = "text-align: left"
        rows = (
            tag("tr", tag("th", name, style=left), tag("td", text, style=left))
            for name, text in self._lines()
        )
        return table_html(type(self).__name__, rows)


def brief(value: object, depth: int = 3) -> str:
    """A value in a few words, at a cost that does not grow with how deep it is nested."""
    if isinstance(value, np.ndarray | np.generic):
        return _array(np.asarray(value))
    if isinstance(value, float | complex):
        return f"{value + 0:.8g}"
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, Mapping | list | tuple) or attrs.has(type(value)):
        return _nested(value, depth - 1) if depth else "…"
    return str(getattr(value, "__qualname__", value) if callable(value) else value)


def _nested(value: object, depth: int) -> str:
    if isinstance(value, list | tuple):
        entries = [brief(each, depth) for each in value[:ENTRIES]]
        return f"[{', '.join(entries)}{f', … {len(value)} in all' * (len(value) > ENTRIES)}]"
    named = value if isinstance(value, Mapping) else _fields(value)
    shown = ", ".join(f"{k}={brief(v, depth)}" for k, v in islice(named.items(), 4 * ENTRIES))
    if isinstance(value, Mapping):
        return shown
    return f"{type(value).__name__}({shown})" if named else repr(value)


def _fields(owner: object) -> dict[str, object]:
    cls = type(owner)
    fields = [field for field in attrs.fields(cls) if field.repr] if attrs.has(cls) else []
    pairs = ((field, getattr(owner, field.name, None)) for field in fields)
    return {f.name: f.repr(v) if callable(f.repr) else v for f, v in pairs if v is not None}


def _array(values: np.typing.NDArray[np.generic]) -> str:
    if not values.ndim:
        return str(values) if isinstance(entry := values.item(), np.generic) else brief(entry)
    if 0 < values.size <= ENTRIES:
        return f"[{', '.join(_array(np.asarray(row)) for row in values)}]"
    size = "×".join(map(str, values.shape))
    if values.dtype == bool:
        return f"{size} flags, of which {np.count_nonzero(values)} are true"
    if values.dtype.kind not in "iuf" or not values.size:
        return f"{size} entries of type {values.dtype}"
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return f"{size} numbers from {low:.6g} to {high:.6g}{', with NaN' * math.isnan(values.max())}"


def _cut(text: str) -> str:
    shown = printable(text[: WIDTH + 1])
    return shown if len(shown) <= WIDTH else f"{shown[: WIDTH - 1]}…"
