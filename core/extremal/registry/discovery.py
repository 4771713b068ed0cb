"""Which implementations exist: a typed front for pluggy that survives broken plugins."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import Distribution, entry_points
from typing import Self, TypeVar, cast

import attrs
import pluggy

from extremal.errors import PluginError, PluginWarning, describe, unknown
from extremal.registry.records import API_VERSION, KINDS, Hooks, Implementation, Samples

Record = TypeVar("Record", Implementation, Samples)


class Registry:
    """A collection of plugins. `Registry()` is empty; `Registry.discover()` has those installed."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("extremal")
        self._manager.add_hookspecs(Hooks)
        self._implementations: list[Implementation] = []
        self._samples: list[Samples] = []
        self._failures: list[str] = []
        self._distributions: dict[str, Distribution | None] = {}
        self._found: dict[object, tuple[object, list[Implementation]]] = {}
        self._warned: set[str] = set()

    @classmethod
    def of(cls, records: Iterable[Implementation]) -> Self:
        """A new registry with the implementations that another one listed."""
        registry = cls()
        registry._implementations = list(records)
        return registry

    @classmethod
    def discover(cls) -> Self:
        """A new registry of the installed plugins. One that is broken is reported and left out."""
        registry = cls()
        # pluggy's own loader stops at the first broken plugin, and skips a repeated name silently.
        for entry in sorted(entry_points(group="extremal"), key=lambda e: (e.name, e.value)):
            taken = registry._manager.has_plugin(entry.name)
            name = f"{entry.name} ({entry.value})" if taken else entry.name
            try:
                registry.register(entry.load(), name)
                registry._distributions[name] = entry.dist
            except PluginError as error:
                registry._failures.append(str(error))
            except (Exception, SystemExit) as error:
                registry._failures.append(f"plugin {name!r} is left out: {describe(error)}")
        for failure in registry._failures:
            registry.warn_once(failure)
        return registry

    def register(self, plugin: object, name: str | None = None) -> None:
        """Add a module or object that has hooks. If it is broken, raise and change nothing."""
        name = name or getattr(plugin, "__name__", None) or type(plugin).__name__
        if self._manager.has_plugin(name) or self._manager.is_registered(plugin):
            raise PluginError(f"plugin {name!r} is registered already")
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
            if not self._manager.get_hookcallers(plugin):
                raise TypeError("it has no function marked with extremal.hookimpl")
            implementations = self._call("extremal_implementations", plugin, name, Implementation)
            samples = self._call("extremal_samples", plugin, name, Samples)
            for record in implementations:
                if record.api != API_VERSION:
                    raise ValueError(
                        f"{record} is written for plugin API {record.api}, "
                        f"and this release has {API_VERSION}"
                    )
        except (Exception, SystemExit) as error:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise PluginError(f"plugin {name!r} is left out: {describe(error)}") from error
        self._implementations += implementations
        self._samples += samples

    def _call(self, hook: str, plugin: object, name: str, expected: type[Record]) -> list[Record]:
        """Call one plugin's hook alone, so that a fault is laid at the right door."""
        every: list[pluggy.HookImpl] = getattr(self._manager.hook, hook).get_hookimpls()
        own = (each.function() for each in reversed(every) if each.plugin is plugin)
        answers = [cast(Iterable[object], answer) for answer in own if answer is not None]
        records = []
        for record in (record for answer in answers for record in answer):
            if not isinstance(record, expected):
                raise TypeError(f"{hook} must give {expected.__name__} records, not {record!r}")
            records.append(attrs.evolve(record, plugin=name))
        return records

    @property
    def samples(self) -> tuple[Samples, ...]:
        """The sources of sample subjects."""
        return tuple(sorted(self._samples, key=lambda record: record.target))

    def version(self, plugin: str) -> str:
        """The version of a plugin's package, or else its `__version__`, or else nothing."""
        if distribution := self._distributions.get(plugin):
            return distribution.version
        return str(getattr(self._manager.get_plugin(plugin), "__version__", ""))

    @property
    def faults(self) -> tuple[str, ...]:
        """What is wrong: plugins that were left out, and names that are claimed twice."""
        claims: dict[tuple[str, str, str], list[Implementation]] = {}
        for record in self.records():
            claims.setdefault((record.kind, record.name, record.accepts), []).append(record)
        return (*self._failures, *(str(clash(same)) for same in claims.values() if len(same) > 1))

    def records(self, kind: str | None = None, cls: type | None = None) -> list[Implementation]:
        """The records of a kind that accept a class, best first. This imports no implementation."""
        if kind is not None and kind not in KINDS:
            raise unknown("kind", kind, KINDS)
        # The answer can change only with a new plugin, or with a module that has been imported.
        key, state = (kind, cls), (len(self._implementations), len(sys.modules))
        known, found = self._found.get(key, (None, []))
        if known != state:
            found = [record for record in self._implementations if kind in (None, record.kind)]
            if cls is not None:
                found = list(filter(self._accepting(cls), found))
            found.sort(key=lambda r: (KINDS.index(r.kind), -r.priority, r.name, r.target))
            self._found[key] = state, found
        return list(found)

    def _accepting(self, cls: type) -> Callable[[Implementation], bool]:
        # Comparing names first spares importing the modules of unrelated families.
        names = {base.__name__ for base in cls.__mro__}

        def accepts(record: Implementation) -> bool:
            module, _, name = record.accepts.partition(":")
            if module not in sys.modules and name.rpartition(".")[2] not in names:
                return False
            try:
                return issubclass(cls, record.subject_type())
            except PluginError as error:
                self.warn_once(str(error))
                return False

        return accepts

    def warn_once(self, message: str) -> None:
        """Issue a `PluginWarning`, unless this registry has issued the same one before."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, PluginWarning, stacklevel=2)


def clash(records: Iterable[Implementation]) -> PluginError:
    """The error for implementations that share a name."""
    first, *_ = records = list(records)
    owners = " and ".join(f"plugin {record.plugin!r} ({record.target})" for record in records)
    return PluginError(f"{first} is claimed by {owners}; rename or uninstall one")


@cache
def default_registry() -> Registry:
    """The registry that is used where none is passed. Plugins registered here serve every call."""
    return Registry.discover()
