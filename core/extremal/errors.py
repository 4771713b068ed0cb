"""The errors and warnings that Extremal raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ExtremalError(Exception):
    """The base of every error that Extremal raises on purpose."""


class InputError(ExtremalError, ValueError):
    """Bad input. The message names the argument and the cause."""


class DeclinedError(InputError):
    """The chosen implementation, or every one, does not handle this subject."""


class MissingDependencyError(InputError, ImportError):
    """An optional package is needed. The message gives the install command."""


class PluginError(ExtremalError):
    """A plugin is broken, breaks its protocol, or shares its name with another."""


class ConvergenceWarning(UserWarning):
    """A run stopped short. Its result holds the best point and the reason."""


class PluginWarning(UserWarning):
    """A plugin or a package that it needs failed to load, and something else runs instead."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name: it suggests the nearest, and lists the right ones."""
    names = sorted(set(known))
    nearest = get_close_matches(str(given), names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    choices = f"choose from {', '.join(names)}" if names else "there are none"
    return InputError(f"unknown {what} {given!r}{hint}; {choices}")


def describe(error: BaseException) -> str:
    """An exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())
