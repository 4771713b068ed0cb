"""Where a run took place, and the versions that decide whether it is still current."""

import hashlib
import os
import platform
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from extremal.registry.discovery import Registry
from extremal.registry.records import Implementation
from extremal.study.fingerprint import fingerprint

NUMERICS = ("numpy", "scipy", "numba")
DEFAULT_PRIORITY = 100


@cache
def machine() -> str:
    """This machine, in a line."""
    system = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    packages = ", ".join(f"{name} {_package_version(name)}" for name in NUMERICS)
    return f"{platform.node()}: {system}, Python {platform.python_version()}, {packages}"


def is_stray(path: str) -> bool:
    """Whether an import path names code of this process alone, as in a script or a notebook."""
    module = path.partition(":")[0]
    loaded = sys.modules.get(module)
    return module == "__main__" or (loaded is not None and not getattr(loaded, "__spec__", None))


class Versions:
    """The versions of packages and plugins here. A plugin's ends in a digest of its source.

    `known` replaces some by those of the machine that does the work.
    """

    def __init__(self, registry: Registry, known: Mapping[str, str] | None = None) -> None:
        self._registry, self._records = registry, registry.records()
        self._known = dict(known or {})
        self._by_names: dict[frozenset[str], dict[str, str]] = {}

    def of(self, names: Iterable[str]) -> dict[str, str]:
        """Those that bear on a run of the implementations with these names."""
        wanted = frozenset(names)
        if wanted not in self._by_names:
            records = [r for r in self._records if r.name in wanted]
            packages = sorted({module for record in records for module in record.requires})
            plugins = sorted({r.plugin for r in self._records if r in records or _may_lead(r)})
            labels = ["extremal", *NUMERICS, *packages, *(f"plugin {name}" for name in plugins)]
            self._by_names[wanted] = {label: self._version(label) for label in labels}
        return self._by_names[wanted]

    def are_current(self, versions: Mapping[str, str]) -> bool:
        """Whether a stored run would have these versions today."""
        always = self.of(())
        same = all(self._version(label) == version for label, version in versions.items())
        return same and always.keys() <= versions.keys()

    def installed(self) -> dict[str, str]:
        """All that are not of one process alone, as a script's plugin is."""
        strays = {f"plugin {r.plugin}" for r in self._records if is_stray(r.target)}
        every = self.of(record.name for record in self._records)
        return {label: version for label, version in every.items() if label not in strays}

    def _version(self, label: str) -> str:
        if label not in self._known:
            plugin = label.removeprefix("plugin ")
            if plugin != label:
                version = self._plugin_version(plugin)
            elif label == "extremal":
                version = f"{_package_version(label)}+{_source_digest(label)[:8]}"
            else:
                version = _package_version(label)
            self._known[label] = version
        return self._known[label]

    def _plugin_version(self, plugin: str) -> str:
        records = [record for record in self._records if record.plugin == plugin]
        packages = {r.target.partition(":")[0].partition(".")[0] for r in records}
        if any(is_stray(record.target) for record in records):
            source = fingerprint([r.load() if is_stray(r.target) else r.target for r in records])
        else:
            source = fingerprint(list(map(_source_digest, sorted(packages))))
        return f"{self._registry.version(plugin)}+{source[:8]}"


def _may_lead(record: Implementation) -> bool:
    """Whether it may displace a built-in default, in any run."""
    return record.priority >= DEFAULT_PRIORITY and record.accepts.startswith("extremal:")


def _package_version(module: str) -> str:
    """The version of the package that a module is named after, without importing it."""
    try:
        return metadata.version(module)
    except metadata.PackageNotFoundError:
        return "unknown" if find_spec(module.partition(".")[0]) else "absent"


def _source_digest(package: str) -> str:
    """An editable install changes without a new version."""
    spec, digest = find_spec(package), hashlib.sha256()
    if spec is not None:
        folders = spec.submodule_search_locations or ()
        files = [file for folder in folders for file in Path(folder).rglob("*.py")]
        for file in filter(Path.is_file, sorted(files) or [Path(spec.origin or "")]):
            digest.update(file.read_bytes())
    return digest.hexdigest()
