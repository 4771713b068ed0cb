"""A digest of a problem or an option that is equal in every process, and changes when it does."""

import enum
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import attrs
import numpy as np


def fingerprint(value: object) -> str:
    """Data count by their content, and functions by their code and by what it refers to.

    An object with a method `fingerprint()` speaks for itself.
    """
    digest = hashlib.sha256()
    for token in _tokens(value, []):
        digest.update(b"%d:" % len(token))
        digest.update(token)
    return digest.hexdigest()


def _tokens(value: object, parents: list[int]) -> Iterator[bytes]:
    if value is None or isinstance(value, str | bytes | int | float | complex | enum.Enum):
        yield repr(value).encode(errors="backslashreplace")
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif id(value) in parents:
        yield b"cycle %d" % parents.index(id(value))
    else:
        parents.append(id(value))
        yield b"(" + type(value).__qualname__.encode()
        for part in _parts(value):
            yield from _tokens(part, parents)
        yield b")"
        parents.pop()


def _parts(value: object) -> list[object]:
    if isinstance(value, type | FunctionType | MethodType | CodeType | ModuleType):
        return _parts_of_code(value)
    if callable(own := getattr(value, "fingerprint", None)):
        return [own()]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return [*sorted(map(fingerprint, value))]
    if attrs.has(cls := type(value)):
        names = (f.name for f in attrs.fields(cls) if f.init or f.repr)  # The rest are caches.
        return [cls, *(getattr(value, name) for name in names)]
    if isinstance(wrapped := getattr(value, "__wrapped__", None), FunctionType):
        return [wrapped]  # A compiled or cached function, whose own state comes and goes.
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:  # A lock or an open file holds no data.
        return []
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _parts_of_code(value: type | FunctionType | MethodType | CodeType | ModuleType) -> list[object]:
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    name = [value.__module__, value.__qualname__]
    if _is_library(value.__module__):
        return [*name, *_captured(value)] if isinstance(value, FunctionType) else [*name]
    if isinstance(value, type):
        members = (m.fget if isinstance(m, property) else m for m in vars(value).values())
        methods = (m for m in members if isinstance(m, FunctionType))
        written = [m for m in methods if m.__name__ == "__call__" or m.__name__[:2] != "__"]
        return [*name, value.__bases__, *written]
    named = [value.__globals__.get(key) for key in _names(value.__code__)]
    return [value.__code__, *_captured(value), *named]


def _captured(function: FunctionType) -> list[object]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__defaults__, function.__kwdefaults__, *cells]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _is_library(module: str | None) -> bool:
    """Whether code is installed, so that its name and its package's version identify it."""
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    ours = package in ("extremal", "extremal_plugins", "extremal_reference")
    return package != "__main__" and bool(ours or installed or package in sys.stdlib_module_names)
