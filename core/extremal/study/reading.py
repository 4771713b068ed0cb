"""Study files: TOML with the user's problems, and a [[study]] table for each grid."""

import inspect
from collections.abc import Mapping
from pathlib import Path

import attrs

from extremal.basics.disk import PathLike
from extremal.errors import InputError, unknown
from extremal.files.problems import Builder, flat_roles, read_document, read_problem
from extremal.registry.discovery import Registry, default_registry
from extremal.study.grid import Study

VERSION = 1


@attrs.frozen
class StudyFile:
    """The studies of a file, to pass to `run_study`."""

    title: str
    studies: tuple[Study, ...]
    sources: tuple[Path, ...]
    """Every file that was read."""


def read_study(path: PathLike, *, registry: Registry | None = None) -> StudyFile:
    """Read a study file, and the problems that it holds or names."""
    file = Path(path)
    document = read_document(file, VERSION, ("title", "problems", "study"))
    builder = Builder(file, registry or default_registry())
    title = document.get("title", file.stem)
    if not isinstance(title, str):
        raise builder.fault("title", f"it must be text, and is {title!r:.60}")
    listed = builder.table(document.get("problems", {}), "problems")
    own = {name: _problem(builder, name, entry) for name, entry in listed.items()}
    tables = document.get("study", {})
    if tables == [] or not (own or tables):
        raise InputError(f"{file}: it needs a [[study]] table")
    studies = tuple(
        _study(builder, table, f"study {number}", own)
        for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1)
    )
    return StudyFile(title, studies, tuple(builder.sources))


def _problem(builder: Builder, name: str, entry: object) -> object:
    if not isinstance(entry, str):
        return builder.problem(entry, f"problems.{name}")
    found = read_problem(builder.beside(entry), registry=builder.registry)
    builder.sources += found.sources
    return found.problem


def _study(builder: Builder, value: object, where: str, own: Mapping[str, object]) -> Study:
    table, known = dict(builder.table(value, where)), inspect.signature(Study).parameters
    for key in table.keys() - known.keys():
        raise builder.fault(where, unknown("key", key, known))
    names = table.get("problems", list(own))
    entries: list[object] = []
    for name in names if isinstance(names, list) else [names]:
        if not isinstance(name, str):
            raise builder.fault(where, "problems must be names; define a problem under [problems]")
        entries.append({name: own[name]} if name in own else name)
    table["problems"] = entries
    table["using"] = flat_roles(builder.table(table.get("using", {}), f"{where}: using"))
    try:
        return Study(**table)  # type: ignore[arg-type]
    except InputError as error:
        raise builder.fault(where, error) from error
