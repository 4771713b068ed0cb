"""An array from a text table, or from a file of NumPy, MATLAB, Octave or Matrix Market."""

import io
import math
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from extremal.basics.archives import read_archive, read_numpy
from extremal.basics.disk import PathLike, check_size, read_text, reading
from extremal.basics.inputs import dense
from extremal.errors import InputError, unknown
from extremal.files import octave
from extremal.files.delimited import read_delimited
from extremal.protocols import Array

TEXT = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (*TEXT, ".npy", ".npz", ".mat", ".mtx")
_NO_NUMBER = re.compile(r"(?<!\S)(?![+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)(?!\S))\S+")


def read_array(
    path: PathLike,
    name: str | None = None,
    *,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    columns: Sequence[str] | None = None,
) -> Array:
    """The array in a file. `name` picks one of several in a file of NumPy, MATLAB or Octave.

    The other arguments are for tables in text. `columns` picks some by the names in the header, in
    that order. The rest are needed only where a file is ambiguous.
    """
    file = Path(path)
    kind = kind_of(file)
    if kind != "table" and (delimiter, decimal, header, columns) != (None,) * 4:
        raise InputError(f"{file}: delimiter, decimal, header and columns apply to text files only")
    if name is not None and kind not in (".npz", ".mat", "octave"):
        raise InputError(f"{file}: name applies to .npz and .mat files only")
    if kind == "table":
        return read_delimited(
            file, delimiter=delimiter, decimal=decimal, header=header, columns=columns
        )
    if kind == "octave":
        held = octave.variables(read_text(file))
        chosen = _chosen(file, name, list(held))
        return octave.read_variable(file, chosen, held[chosen])
    if kind == ".npz":
        chosen = _chosen(file, name, names_in(file))
        array = read_archive(file, [chosen])[chosen]
    elif kind == ".npy":
        with reading(file) as stream:
            array = read_numpy(file, stream)
    else:
        array = _read_matlab(file, name) if kind == ".mat" else _read_matrix_market(file)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{file}: it must hold numbers, and holds {array.dtype.name}")
    return array


def kind_of(path: Path) -> str:
    """The suffix, "table" or "octave". Two formats of text hide their shapes in comments."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: {unknown('kind of file', suffix, SUFFIXES)}")
    if suffix not in (*TEXT, ".mat"):
        return suffix
    with reading(path) as stream:
        start = stream.read(1024).replace(b"\0", b"").replace(b"\r\n", b"\n").decode("latin-1")
    if re.search(r"[#%] name: \S+\n[#%] type: ", start):
        return "octave"
    return (
        ".mtx" if "%%matrixmarket" in start[:20].lower() else "table" if suffix in TEXT else suffix
    )


def names_in(path: Path) -> list[str]:
    """The names of the arrays in a file that may hold several; none for other kinds."""
    kind = kind_of(path)
    if kind == ".npz":
        with reading(path) as stream, zipfile.ZipFile(stream) as archive:
            return [member.removesuffix(".npy") for member in archive.namelist()]
    if kind == "octave":
        return list(octave.variables(read_text(path)))
    return list(_matlab_shapes(path)) if kind == ".mat" else []


def _chosen(path: Path, name: str | None, names: list[str]) -> str:
    if name is None and len(names) != 1:
        raise InputError(
            f"{path}: it holds {len(names)} arrays; set name to one of {', '.join(names)}"
        )
    if name is not None and name not in names:
        raise InputError(f"{path}: {unknown('array', name, names)}")
    return names[0] if name is None else name


def _matlab_shapes(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    from scipy.io import whosmat

    with reading(path) as stream:
        if stream.read(10) == b"MATLAB 7.3":
            raise InputError(f"{path}: MATLAB's format 7.3 is not read; save it with -v7")
        return {name: (tuple(shape), kind) for name, shape, kind in whosmat(str(path))}


def _read_matlab(path: Path, name: str | None) -> Array:
    from scipy.io import loadmat

    shapes = _matlab_shapes(path)
    name = _chosen(path, name, list(shapes))
    shape, kind = shapes[name]
    if kind in ("cell", "struct", "char", "object", "function", "opaque"):
        raise InputError(f"{path}: {name} must be a matrix of numbers, and is a {kind}")
    check_size(path, 8 * math.prod(shape))
    with reading(path):
        value = loadmat(str(path), variable_names=[name], spmatrix=False)[name]
    return dense(value)


def _read_matrix_market(path: Path) -> Array:
    from scipy.io import mminfo, mmread

    # SciPy reads as much of a word as is a number of the declared kind, and ignores the rest.
    header, _, body = read_text(path).strip().partition("\n")
    body = re.sub(r"^\s*%.*$", "", body, flags=re.MULTILINE).lower().replace("d", "e")
    if slip := _NO_NUMBER.search(body):
        raise InputError(f"{path}: {slip[0]!r:.40} is not a number")
    text = f"{re.sub('(?i)integer', 'real', header)}\n{body.strip()}\n"
    with reading(path):
        rows, columns, entries, *_ = mminfo(io.BytesIO(text.encode()))
        check_size(path, 8 * max(rows * columns, entries))
        return dense(mmread(io.BytesIO(text.encode()), spmatrix=False))
