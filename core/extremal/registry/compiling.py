"""Whether runs that do not say so themselves compile their loops."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from extremal.errors import unknown

VARIABLE = "EXTREMAL_COMPILE"
CHOICES = {"auto": None, "always": True, "never": False}

_EAGER: ContextVar[bool] = ContextVar("eager", default=False)


def preference() -> bool | None:
    """True for always, False for never, and None for when it pays."""
    choice = os.environ.get(VARIABLE) or ("always" if _EAGER.get() else "auto")
    if choice not in CHOICES:
        raise unknown(f"value of {VARIABLE}", choice, CHOICES)
    return CHOICES[choice]


def is_eager() -> bool:
    """Whether this is within `eagerly`."""
    return _EAGER.get()


@contextmanager
def eagerly() -> Iterator[None]:
    """Compile from the start, and past time limits, so that runs are alike and can be compared."""
    token = _EAGER.set(True)
    try:
        yield
    finally:
        _EAGER.reset(token)
