"""The progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from extremal.errors import InputError

PATIENCE = 0.5
"""Seconds before the bar appears, so that short runs print nothing and never import rich."""


@contextmanager
def progress_bar(
    choice: bool | Callable[[float], object], label: str = "solving"
) -> Iterator[Callable[[float], object] | None]:
    """A function that takes the fraction done: the user's own, a bar on standard error, or None."""
    if callable(choice):
        yield choice
        return
    if not isinstance(choice, bool):
        raise InputError(f"progress must be True, False or a function; it is {choice!r}")
    started = time.monotonic()
    move: Callable[[float], None] | None = None

    def advance(fraction: float) -> None:
        nonlocal move
        if move is None and fraction < 1 and time.monotonic() - started >= PATIENCE:
            move = stack.enter_context(_bar(label))
        if move is not None:
            move(fraction)

    with ExitStack() as stack:
        yield advance if choice else None


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
