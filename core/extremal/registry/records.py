"""The hooks that a plugin implements, and the light records that they return.

A plugin is a module, named in the entry-point group `extremal`. Its hooks name classes by import
path, as "module:attribute", so that listing what exists imports none of it.
"""

import re
import sys
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Final, Literal, Self, TypeAlias, get_args

import attrs
import pluggy

from extremal.errors import PluginError, describe

API_VERSION: Final = 1
Kind: TypeAlias = Literal["solver", "oracle", "prox", "projection"]
KINDS: Final[tuple[Kind, ...]] = get_args(Kind)
Row: TypeAlias = tuple[str, str, int, str]
REFERENCE: Final = "reference"

hookspec: Final = pluggy.HookspecMarker("extremal")
hookimpl: Final = pluggy.HookimplMarker("extremal")

_word = attrs.validators.matches_re(r"\w[\w.+-]*")
_path = attrs.validators.matches_re(r"[\w.]+:[\w.]+")
_modules = attrs.validators.deep_iterable(_word, attrs.validators.instance_of(tuple))


@attrs.frozen
class _Lazy:
    accepts: str = attrs.field(kw_only=True, validator=_path)
    """The import path of the subject's class, such as "extremal:Ellipsoid"."""
    target: str = attrs.field(kw_only=True, validator=_path)
    """The import path of the code."""
    requires: tuple[str, ...] = attrs.field(kw_only=True, default=(), validator=_modules)
    """Top-level modules that must be installed."""
    plugin: str = attrs.field(kw_only=True, default="")
    """The plugin that gave this record. The registry fills it in."""

    @property
    def missing(self) -> tuple[str, ...]:
        """The required modules that are not installed."""
        return tuple(module for module in self.requires if not _is_installed(module))

    @property
    def available(self) -> bool:
        """Whether all that it requires is installed."""
        return not self.missing

    def _resolve(self, path: str) -> object:
        module, _, name = path.partition(":")
        try:
            return getattr(sys.modules.get(module), name, None) or resolve_name(path)
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"plugin {self.plugin!r} cannot load {path}: {describe(error)}"
            ) from error

    def subject_type(self) -> type:
        """Import the class that it accepts."""
        found = self._resolve(self.accepts)
        if not isinstance(found, type):
            raise PluginError(f"plugin {self.plugin!r} accepts {self.accepts}, which is no class")
        return found

    def load(self) -> object:
        """Import the target."""
        return self._resolve(self.target)


@attrs.frozen
class Implementation(_Lazy):
    """Announces one solver, oracle, prox or projection, whose class is at `target`."""

    kind: Kind | str = attrs.field(validator=attrs.validators.in_(KINDS))
    name: str = attrs.field(validator=_word)
    priority: int = attrs.field(
        kw_only=True, default=0, validator=attrs.validators.instance_of(int)
    )
    """The default is the highest that accepts. The built-in defaults have 100, references −100."""
    summary: str = attrs.field(
        kw_only=True, default="", validator=attrs.validators.instance_of(str)
    )
    api: int = attrs.field(kw_only=True, default=1)
    """The version of the plugin interface that it was written for."""

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r} for {self.accepts.rpartition(':')[2]}"

    @classmethod
    def table(cls, package: str, kind: Kind, rows: Mapping[str, Iterable[Row]]) -> list[Self]:
        """Many records at once, from rows of name, target, priority and summary.

        A key lists subjects with spaces between, each a name in `extremal` or an import path. A
        target lies within `package`, and may end in what it requires: "conic:Master [cvxpy]".
        """
        return [
            cls(
                kind,
                name,
                accepts=subject if ":" in subject else f"extremal:{subject}",
                target=f"{package}.{target.partition(' [')[0]}",
                requires=tuple(re.findall(r"\w[\w.]*", target.partition(" [")[2])),
                priority=priority,
                summary=summary,
            )
            for subjects, own in rows.items()
            for name, target, priority, summary in own
            for subject in subjects.split()
        ]


@attrs.frozen
class Samples(_Lazy):
    """Announces subjects for the conformance suite.

    `target` is a function from a `numpy.random.Generator` to a mapping of names to instances of
    `accepts`.
    """


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module.partition(".")[0]) is not None
    except (ImportError, ValueError):
        return False


class Hooks:
    """What a plugin may define, each marked with `extremal.hookimpl`."""

    @hookspec
    def extremal_implementations(self) -> Iterable[Implementation]:
        """The plugin's solvers, oracles, proxes and projections."""
        return ()

    @hookspec
    def extremal_samples(self) -> Iterable[Samples]:
        """Samples of the problems, functions and sets that the plugin adds."""
        return ()
