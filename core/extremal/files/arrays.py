"""An array from a text table, a NumPy file or a MATLAB file."""

import math
import zipfile
from pathlib import Path
from typing import Literal

from extremal.basics.archives import read_archive, read_numpy
from extremal.basics.disk import PathLike, check_size, reading
from extremal.basics.inputs import dense
from extremal.errors import InputError, unknown
from extremal.files.delimited import read_delimited
from extremal.protocols import Array

TEXT = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (*TEXT, ".npy", ".npz", ".mat")


def read_array(
    path: PathLike,
    name: str | None = None,
    *,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
) -> Array:
    """The array in a file. `name` picks one of several in a .npz or .mat file.

    The other arguments are for text, and are needed only where a file is ambiguous.
    """
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{file}: {unknown('kind of file', suffix, SUFFIXES)}")
    if suffix not in TEXT and (delimiter, decimal, header) != (None, None, None):
        raise InputError(f"{file}: delimiter, decimal and header apply to text files only")
    if name is not None and suffix not in (".npz", ".mat"):
        raise InputError(f"{file}: name applies to .npz and .mat files only")
    if suffix in TEXT:
        return read_delimited(file, delimiter=delimiter, decimal=decimal, header=header)
    if suffix == ".mat":
        array = _read_matlab(file, name)
    elif suffix == ".npz":
        chosen = _chosen(file, name, names_in(file))
        array = read_archive(file, [chosen])[chosen]
    else:
        with reading(file) as stream:
            array = read_numpy(file, stream)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{file}: it must hold numbers, and holds {array.dtype.name}")
    return array


def names_in(path: Path) -> list[str]:
    """The names of the arrays in a .npz or .mat file; none for other kinds."""
    if path.suffix.lower() == ".mat":
        return list(_matlab_shapes(path))
    if path.suffix.lower() != ".npz":
        return []
    with reading(path) as stream, zipfile.ZipFile(stream) as archive:
        return [member.removesuffix(".npy") for member in archive.namelist()]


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
