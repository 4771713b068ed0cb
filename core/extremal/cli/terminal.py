"""Tables for the terminal. Their cells are text, whatever they contain."""

import sys
from collections.abc import Iterable, Sequence

from extremal.basics.text import printable

UNLIMITED = 100_000
"""The width of a table in a file or a pipe, where no line needs folding."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. A cell that is too wide is folded, and never cut."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold")
    for name in header:
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else UNLIMITED, emoji=False).print(table)
