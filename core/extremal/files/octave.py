"""The text that Octave's plain `save` writes: variables, each under lines such as "# rows: 3"."""

import math
import re
from pathlib import Path

import numpy as np

from extremal.basics.disk import check_size
from extremal.errors import InputError
from extremal.protocols import Array

_FIELD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)


def variables(text: str) -> dict[str, str]:
    """The text of each variable by its name; none if this is not Octave's format."""
    parts = re.split(r"^[#%] name: (\S+)\n(?=[#%] type: )", text, flags=re.MULTILINE)
    found, inner = {}, 0
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        if not inner:
            found[name] = body
        inner += _children(body) - bool(inner)
    return found


def _children(text: str) -> int:
    """The fields of a struct and the entries of a cell follow it, in the form of variables."""
    fields = dict(_FIELD.findall(text))
    kind = fields["type"].strip()
    if kind.endswith("struct"):
        sizes = [fields.get("length", "0")]
    elif kind.endswith("cell"):
        listed = re.sub(r"^[#%].*$", "", text, flags=re.MULTILINE).split()
        sizes = listed or [fields.get(key, "0") for key in ("rows", "columns")]
    else:
        return 0
    return math.prod(int(size) if size.strip().isdecimal() else 0 for size in sizes)


def read_variable(path: Path, name: str, text: str) -> Array:
    """A number, a range, or a full, diagonal or sparse matrix."""
    fields = dict(_FIELD.findall(text))
    kind = re.sub(r"\b(global|float|complex|bool|u?int\d+|double)[ _]", "", fields["type"].strip())
    body = re.sub(r"^[#%].*$", "", text, flags=re.MULTILINE).split()
    try:
        values = np.array([complex(*map(float, word.strip("()").split(","))) for word in body])
        return _shaped(path, kind, fields, values if values.imag.any() else values.real)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, ArithmeticError):
        raise InputError(
            f"{path}: {name} is damaged, or no matrix of numbers; "
            f"its type is {fields['type']!r:.40}"
        ) from None


def _shaped(path: Path, kind: str, fields: dict[str, str], values: Array) -> Array:
    if kind in ("scalar", "bool"):
        return values.reshape(1, 1)
    if kind == "range":
        first, last, step = values[:3]
        rounding = 4 * math.ulp(max(abs(first), abs(last))) / abs(step)
        count = math.floor((last - first) / step + rounding) + 1
        check_size(path, 8 * count)
        return np.asarray(first + step * np.arange(count)[None])
    if kind == "matrix" and "ndims" in fields:
        axes = int(fields["ndims"])
        return values[axes:].reshape(values[:axes].real.astype(int), order="F")
    shape = int(fields["rows"]), int(fields["columns"])
    check_size(path, values.itemsize * math.prod(shape))
    if kind == "matrix":
        return values.reshape(shape)
    matrix = np.zeros(shape, values.dtype)
    if kind == "diagonal matrix":
        np.fill_diagonal(matrix, values.reshape(min(shape)))
    elif kind == "sparse matrix":
        rows, columns, entries = values.reshape(int(fields["nnz"]), 3).T
        matrix[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    else:
        raise KeyError(kind)
    return matrix
