"""A digest of a problem or an option that is equal in every process, and changes when it does."""

import enum
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import attrs
import numpy as np

from extremal.capabilities import HasFingerprint

CACHING = ("functools", "numba", "jax")
"""Their wrappers compute what the wrapped function does, and hold a state that comes and goes."""
SPECIAL = re.compile(
    r"__(call|post_init|getitem|getattr|iter|len|float|array|neg|abs"
    r"|r?(add|sub|mul|truediv|matmul|pow))__"
)
"""The methods that Python calls by itself, and that no library writes into a class."""


def fingerprint(value: object) -> str:
    """Data count by their content, and functions by their code and by what it refers to.

    An object with a method `fingerprint()` speaks for itself.
    """
    digest = hashlib.sha256()
    for token in _tokens(value, {}):
        digest.update(b"%d:" % len(token))
        digest.update(token)
    return digest.hexdigest()


def _tokens(value: object, met: dict[int, object]) -> Iterator[bytes]:
    """`met` holds what encloses the value, and all code so far, which many paths may lead to."""
    if value is None or isinstance(value, str | bytes | int | float | complex | enum.Enum):
        yield repr(value).encode(errors="backslashreplace")
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
        yield np.ma.getmask(value).tobytes()
    elif id(value) in met:
        yield b"again %d" % list(met).index(id(value))
    else:
        met[id(value)] = value
        yield b"(" + type(value).__qualname__.encode()
        for part in _parts(value):
            yield from _tokens(part, met)
        yield b")"
        if not isinstance(value, type | FunctionType):
            del met[id(value)]


def _parts(value: object) -> list[object]:
    if isinstance(value, type | FunctionType | MethodType | CodeType | ModuleType):
        return _parts_of_code(value)
    if isinstance(value, HasFingerprint) and callable(value.fingerprint):
        return [value.fingerprint()]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return [*sorted(map(fingerprint, value))]
    if attrs.has(cls := type(value)):
        names = (f.name for f in attrs.fields(cls) if f.init or f.eq)  # The rest are caches.
        return [cls, *(getattr(value, name) for name in names)]
    wrapped = getattr(value, "__wrapped__", None)
    if isinstance(wrapped, FunctionType) and type(value).__module__.startswith(CACHING):
        return [wrapped]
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
        return [*name, value.__bases__, *_members(value)]
    names = list(dict.fromkeys(_names(value.__code__)))
    named = [*_captured(value), *map(value.__globals__.get, names)]
    return [value.__code__, vars(value), *named, *_through_modules(named, names, set())]


def _members(cls: type) -> Iterator[object]:
    """The constants and methods of a class, without those that Python and attrs generate."""
    setup = "__attrs_post_init__" if attrs.has(cls) else "__init__"
    for name, member in vars(cls).items():
        if name == setup or SPECIAL.fullmatch(name) or not name.startswith("__"):
            yield name
            if isinstance(member, property):
                yield member.fget
            elif isinstance(member, staticmethod | classmethod):
                yield member.__func__
            else:
                yield member.func if isinstance(member, cached_property) else member


def _through_modules(values: list[object], names: list[str], seen: set[str]) -> Iterator[object]:
    """What code can reach as `module.name`, in the user's own modules."""
    for module in values:
        if isinstance(module, ModuleType) and module.__name__ not in seen:
            seen.add(module.__name__)
            if not _is_library(module.__name__):
                found = list(map(vars(module).get, names))
                yield from found
                yield from _through_modules(found, names, seen)


def _captured(function: FunctionType) -> list[object]:
    captured: list[object] = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A variable that has no value yet.
            captured.append(cell.cell_contents)
    return captured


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
