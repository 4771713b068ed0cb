"""All that goes into compiled code: the plain functions that it calls, and the values they read.

numba freezes each global, attribute of a module, default and captured variable into machine code.
"""

import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType

import numpy as np

from extremal.kit import lanes

_KNOWN_TO_NUMBA = ("numpy", "numba", "llvmlite", "scipy")


class Sources:
    """What a function and its callees consist of, at the time of construction."""

    def __init__(self, function: FunctionType, replaced: set[object]) -> None:
        self.functions = [function]
        """The plain ones, which must be made known to numba."""
        self.uses_lanes, self.cacheable = False, True
        self._replaced, self._bindings = replaced, list[tuple[Mapping[str, object], str, object]]()
        self._arrays, self._cells = list[tuple[object, bytes]](), list[tuple[CellType, object]]()
        self._bodies = list[tuple[FunctionType, CodeType, object]]()
        self._files, self._hash = set[Path](), hashlib.sha256()
        self._pending = [function]
        for each in self._pending:
            self._read(each)

    def digest(self) -> str:
        """Equal in every process, until a file or a value changes."""
        digest = self._hash.copy()
        own = {*Path(__file__).parent.glob("*.py"), Path(lanes.__file__)}
        for file in sorted(filter(Path.is_file, self._files | own)):
            digest.update(file.read_bytes())
        return digest.hexdigest()[:16]

    def are_current(self) -> bool:
        """Whether every value is still the same, within this process."""
        return (
            all(space.get(name) is value for space, name, value in self._bindings)
            and all(f.__code__ is code and f.__defaults__ is d for f, code, d in self._bodies)
            and all(cell.cell_contents is value for cell, value in self._cells)
            and all(np.asarray(array).tobytes() == held for array, held in self._arrays)
        )

    def _read(self, function: FunctionType) -> None:
        file, names = (
            Path(inspect.getfile(function)),
            list(dict.fromkeys(_names(function.__code__))),
        )
        self._files.add(file)
        if not _is_fixed(function.__globals__):  # A notebook's autoreload swaps code in place.
            self._bodies.append((function, function.__code__, function.__defaults__))
            self._hash.update(function.__code__.co_code + b"%d" % function.__code__.co_firstlineno)
        self.cacheable &= file.is_file() and not function.__closure__
        self._add(f"{function.__module__}.{function.__qualname__}", names)
        self._add((function.__defaults__, *(function.__kwdefaults__ or {}).values()), names)
        for cell in function.__closure__ or ():
            self._cells.append((cell, cell.cell_contents))
            self._add(cell.cell_contents, names)
        self._look_up(function.__globals__, names, set())

    def _look_up(self, space: Mapping[str, object], names: list[str], seen: set[int]) -> None:
        """Names are followed through modules, since `a.b.c` shows in code only as a, b and c."""
        seen.add(id(space))
        for name in filter(space.__contains__, names):
            value = space[name]
            self.uses_lanes |= value is lanes
            if not _is_fixed(space):
                self._bindings.append((space, name, value))
            if isinstance(value, ModuleType) and not _is_foreign(value.__name__):
                if id(vars(value)) not in seen:
                    self._look_up(vars(value), names, seen)
            else:
                self._add(value, names)

    def _add(self, value: object, names: list[str]) -> None:
        jitted = getattr(value, "py_func", None) if callable(value) else None
        self._hash.update(f"{type(value).__qualname__}(".encode())
        if isinstance(function := jitted or value, FunctionType):
            self._call(function, plain=jitted is None)
        elif isinstance(value, np.ndarray | np.generic):
            self._arrays.append((value, value.tobytes()))
            self._hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple):
            self._hash.update(repr(getattr(value, "_fields", len(value))).encode())
            for entry in value:
                self._add(entry, names)
        elif isinstance(value, enum.Enum | enum.EnumType):
            members = type(value) if isinstance(value, enum.Enum) else value
            self._hash.update(repr((value, list[object](members))).encode())
        elif isinstance(value, ModuleType) and not _is_foreign(value.__name__):
            self._look_up(vars(value), names, set())
        elif isinstance(value, type):
            self._hash.update(repr((value, getattr(value, "_fields", ()))).encode())
            self._add(tuple(getattr(value, "_field_defaults", {}).values()), names)
        elif not isinstance(value, ModuleType):
            # An address stands for something of which nothing is known.
            self.cacheable &= " at 0x" not in (text := repr(value)) or _is_foreign(
                getattr(value, "__module__", None) or type(value).__module__
            )
            self._hash.update(text.partition(" at 0x")[0].encode())

    def _call(self, function: FunctionType, plain: bool) -> None:
        self._hash.update(f"{function.__module__}.{function.__qualname__}".encode())
        if not (
            _is_foreign(function.__module__)
            or function in self._replaced
            or function in self._pending
        ):
            self._pending.append(function)
            self.functions += [function] * plain


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_fixed(space: Mapping[str, object]) -> bool:
    """Extremal's own constants never change, which spares looking at them before every call."""
    return str(space.get("__name__")).partition(".")[0] in ("extremal", "extremal_plugins")


def _is_foreign(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in _KNOWN_TO_NUMBA or package in sys.stdlib_module_names
