"""NumPy's .npy and .npz files, without pickles, and with sizes checked before unpacking."""

import math
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import Array
from extremal.basics.disk import check_size, reading, replacing
from extremal.errors import InputError


def read_archive(path: Path, names: Iterable[str] | None = None) -> dict[str, Array]:
    """Some or all of the arrays in a .npz file."""
    with reading(path) as stream, zipfile.ZipFile(stream) as archive:
        members = archive.namelist() if names is None else [f"{name}.npy" for name in names]
        check_size(path, sum(archive.getinfo(member).file_size for member in members))
        return {m.removesuffix(".npy"): read_numpy(path, archive.open(m)) for m in members}


def read_numpy(path: Path, stream: IO[bytes]) -> Array:
    """The array in a .npy stream."""
    npy = np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(f"{path}: it holds pickled objects, which are never loaded")
    check_size(path, math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return np.asarray(npy.read_array(stream, allow_pickle=False))


def write_archive(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    """Store a .npz file under exactly this name. If that fails, an earlier file stays."""
    # Before NumPy 2.2, `savez` takes allow_pickle for the name of one more array.
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
