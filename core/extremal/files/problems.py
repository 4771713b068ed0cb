"""Problem files: TOML in which a table with a `type` calls that class with its other keys."""

import inspect
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, cast

import attrs

import extremal
from extremal.basics.disk import PathLike, check_version, read_text
from extremal.convex.calculus import Minimum, Negated
from extremal.convex.functions import Function
from extremal.convex.sets import ConvexSet
from extremal.errors import InputError, unknown
from extremal.files.arrays import names_in, read_array
from extremal.files.delimited import parse_number
from extremal.protocols import AnyResult, Problem, is_problem
from extremal.registry.discovery import Registry, default_registry

VERSION = 1
MAX_BYTES = 16 << 20
UNREADABLE = "\ufffd"
FILE_KEYS = ("file", "name", "delimiter", "decimal", "header")


@attrs.frozen
class ProblemFile:
    """A problem, and how its file asks for it to be solved."""

    problem: Problem[AnyResult]
    solver: str | None
    options: Mapping[str, object]
    using: Mapping[str, object]
    sources: tuple[Path, ...]
    """Every file that was read."""


def read_problem(path: PathLike, *, registry: Registry | None = None) -> ProblemFile:
    """Read a problem file, and the arrays that it names, which are found beside it."""
    file = Path(path)
    document = read_document(file, VERSION, ("problem", "solver", "using"))
    builder = Builder(file, registry or default_registry())
    if "problem" not in document:
        raise InputError(f"{file}: it needs a [problem] table")
    problem = builder.problem(document["problem"], "problem")
    choice = document.get("solver", {})
    options = {"name": choice} if isinstance(choice, str) else dict(builder.table(choice, "solver"))
    solver = options.pop("name", None)
    if not isinstance(solver, str | None):
        raise builder.fault("solver.name", f"it must be text, and is {solver!r}")
    using = flat_roles(builder.table(document.get("using", {}), "using"))
    return ProblemFile(problem, solver, options, using, tuple(builder.sources))


def read_document(path: Path, newest: int, keys: Iterable[str]) -> dict[str, object]:
    """A TOML file with a known `version`, which is 1 if left out, and no keys but these."""
    text = read_text(path, MAX_BYTES, otherwise="utf-8-sig")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: it is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    if UNREADABLE in text and UNREADABLE in str(document):  # In a comment, it does no harm.
        lines = enumerate(text.split("\n"), 1)
        number = next(k for k, line in lines if UNREADABLE in line and line.lstrip()[0] != "#")
        raise InputError(f"{path}, line {number}: its encoding is unknown; save it as UTF-8")
    check_version(path, document.pop("version", 1), newest)
    for key in document.keys() - set(keys):
        raise InputError(f"{path}: {unknown('key', key, [*keys, 'version'])}")
    return document


def flat_roles(using: Mapping[str, object]) -> dict[str, object]:
    """TOML nests the key hamiltonian.projection; a table is a choice only if it has a name."""
    flat: dict[str, object] = {}
    for key, choice in using.items():
        if (
            isinstance(choice, dict)
            and "name" not in choice
            and all(isinstance(c, str | dict | list) for c in choice.values())
        ):
            flat |= {f"{key}.{role}": inner for role, inner in flat_roles(choice).items()}
        else:
            flat[key] = choice
    return flat


class Builder:
    """Turns the values of one TOML file into arrays, functions, sets and problems."""

    def __init__(self, path: Path, registry: Registry) -> None:
        self.path, self.registry, self.sources = path, registry, [path]

    def fault(self, where: str, cause: object) -> InputError:
        """An error that names the file and the key."""
        return InputError(f"{self.path}: {where}: {cause}")

    def beside(self, name: str) -> Path:
        """A path relative to this file, written with either kind of slash."""
        return self.path.parent / name.replace("\\", "/")

    def table(self, value: object, where: str) -> dict[str, object]:
        """`value`, which must be a table."""
        if not isinstance(value, dict):
            raise self.fault(where, f"it must be a table, and is {value!r:.60}")
        return value

    def problem(self, value: object, where: str) -> Problem[AnyResult]:
        """The problem that a table describes."""
        problem = self._construct(self.table(value, where), where)
        if not is_problem(problem):
            raise self.fault(where, f"{type(problem).__name__} is not a problem")
        return problem

    def _value(self, value: object, where: str) -> object:
        if isinstance(value, list):
            return [
                item if type(item) in (int, float) else self._value(item, f"{where}[{index}]")
                for index, item in enumerate(value)
            ]
        if isinstance(value, dict):
            return self._array(value, where) if "file" in value else self._construct(value, where)
        if not isinstance(value, str):
            return value
        if (number := parse_number(value)) is not None:
            return number if number.imag else number.real
        # A word stays a word. What has a suffix names a file, or is a slip that `read_array` names.
        return self._array({"file": value}, where) if Path(value).suffix else value

    def _array(self, table: dict[str, object], where: str) -> object:
        for key, value in table.items():
            if key not in FILE_KEYS:
                raise self.fault(where, unknown("key", key, FILE_KEYS))
            if not isinstance(value, bool if key == "header" else str):
                raise self.fault(f"{where}.{key}", f"{value!r:.60} is of the wrong type")
        file, name, delimiter, decimal = (cast(str | None, table.get(key)) for key in FILE_KEYS[:4])
        path = self.beside(str(file))
        self.sources.append(path)
        if name is None and (key := where.rpartition(".")[2]) in names_in(path):
            name = key
        header, mark = cast(bool | None, table.get("header")), cast(Literal[".", ","], decimal)
        return read_array(path, name, delimiter=delimiter, decimal=mark, header=header)

    def _construct(self, table: dict[str, object], where: str) -> object:
        cls = self._class(table.get("type"), where)
        parameters = inspect.signature(cls).parameters
        given = {key: value for key, value in table.items() if key != "type"}
        for key in given.keys() - parameters.keys():
            raise self.fault(where, unknown(f"{cls.__name__} argument", key, parameters))
        for key, parameter in parameters.items():
            if key not in given and parameter.default is parameter.empty:
                raise self.fault(where, f"{cls.__name__} needs {key}")
        arguments = {key: self._value(value, f"{where}.{key}") for key, value in given.items()}
        try:
            return cls(**arguments)
        except (TypeError, ValueError) as error:
            raise self.fault(where, error) from error

    def _class(self, name: object, where: str) -> type:
        """Only descriptions can be named: our own, and those that a plugin accepts."""
        ours = {key: getattr(extremal, key) for key in extremal.__all__}
        ours = {key: cls for key, cls in ours.items() if _is_description(cls)}
        if isinstance(name, str) and name in ours:
            return cast(type, ours[name])
        theirs = {
            r.accepts: r for r in self.registry.records() if not r.accepts.startswith("extremal:")
        }
        names = {path: path.rpartition(":")[2] for path in theirs}
        matches = [path for path in theirs if name in (path, names[path])]
        if len(matches) == 1:
            return theirs[matches[0]].subject_type()
        if matches:
            raise self.fault(where, f"type {name!r} is ambiguous; write {' or '.join(matches)}")
        known = [*ours, *names.values()]
        if name is None:
            raise self.fault(where, f"it needs a type, one of {', '.join(sorted(known))}")
        raise self.fault(where, unknown("type", name, known))


def _is_description(cls: object) -> bool:
    if not isinstance(cls, type) or not attrs.has(cls):
        return False
    return issubclass(cls, Function | ConvexSet | Minimum | Negated) or hasattr(cls, "result_type")
