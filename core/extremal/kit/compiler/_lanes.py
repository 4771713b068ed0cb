"""What the primitives of `lanes` do in compiled code, where a block is walked a row at a time."""

import inspect
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numba.extending import overload

from extremal.kit import lanes
from extremal.kit.compiler import _loading, _memory
from extremal.kit.compiler._callees import CALLEE
from extremal.kit.compiler._simd import Opaque
from extremal.kit.compiler.waiting import Mode
from extremal.kit.lanes import WIDTH, Block, Index, Lanes, Mask
from extremal.protocols import Array

F = TypeVar("F", bound=Callable[..., object])

OPTIONS: dict[str, object] = {"error_model": "numpy", "_nrt": False}
"""Division by zero gives infinity. Without reference counts, threads share no atomic counter."""

CACHE_LINE = 64
LONG_ROW = 512
"""Bytes beyond which the processor foresees the rest of a row by itself."""

REPLACED: set[object] = set()


def replaces(original: Callable[..., object], inline: str = "never") -> Callable[[F], F]:
    """Have compiled code run the decorated function in place of `original`."""

    def decorate(body: F) -> F:
        def choose(*_: object, **__: object) -> F:
            return body

        choose.__signature__ = inspect.signature(body)  # type: ignore[attr-defined]
        overload(
            original,
            jit_options={**OPTIONS, **CALLEE, "forceinline": True},
            strict=False,
            inline=inline,
        )(choose)
        REPLACED.add(original)
        return body

    return decorate


@replaces(lanes.rows)
def rows(z: Block) -> range:
    return range(len(z))


@replaces(lanes.row_sum)
@replaces(lanes.row_max)
def single_row(terms: Lanes) -> Lanes:
    return terms


@replaces(lanes.full)
def full(z: Block, value: float) -> Opaque:
    return _memory.splat(value)


@replaces(lanes.block)
def block(memory: Array) -> Opaque:
    return _memory.block_at(memory.ctypes.data, len(memory))


@replaces(lanes.assign)
def assign(target: Block, source: Block) -> None:
    if _memory.address_of(target) != _memory.address_of(source):
        for i in range(len(source)):
            target[i] = source[i]


def _product(mask: Mask, matrix: Array, down: int, across: int, z: Block, out: Block) -> None:
    """out_i = Σ_j matrix[i·down + j·across]·z_j, two rows at once to keep the multipliers busy."""
    n = len(z)
    for i in range(0, n, 2):
        k = min(i + 1, n - 1)
        first = second = lanes.full(z, 0.0)
        for j in range(n):
            first += matrix[np.uintp(i * down + j * across)] * z[j]
            second += matrix[np.uintp(k * down + j * across)] * z[j]
        out[i], out[k] = np.where(mask, first, out[i]), np.where(mask, second, out[k])


replaces(_product)(_product)


@replaces(lanes.multiply)
def multiply(matrix: Array, z: Block, out: Block) -> None:
    _product(lanes.full(z, 0.0) == 0.0, matrix, len(z), 1, z, out)


@replaces(lanes.multiply_where)
def multiply_where(mask: Mask, matrix: Array, z: Block, out: Block) -> None:
    _product(mask, matrix, len(z), 1, z, out)


@replaces(lanes.multiply_transposed)
def multiply_transposed(matrix: Array, z: Block, out: Block) -> None:
    _product(lanes.full(z, 0.0) == 0.0, matrix, 1, len(z), z, out)


@replaces(lanes.sort_descending)
def sort_descending(z: Block) -> None:
    """Batcher's merge exchange, whose comparisons do not depend on the data."""
    n, top = len(z), 1
    while 2 * top < n:
        top *= 2
    bit = top
    while bit > 0:
        span, wanted, distance = top, 0, bit
        while span >= bit:
            for i in range(n - distance):
                if i & bit == wanted:
                    a, b = z[i], z[i + distance]
                    z[i], z[i + distance] = np.maximum(a, b), np.minimum(a, b)
            span, wanted, distance = span // 2, bit, span - bit
        bit //= 2


@replaces(lanes.accumulate)
def accumulate(z: Block) -> None:
    for i in range(1, len(z)):
        z[i] = z[i] + z[i - 1]


@replaces(lanes.ordinal)
def ordinal(z: Block, i: int) -> float:
    return i + 1.0


@replaces(lanes.end, inline="always")
def end(first: int, size: int, count: int) -> int:
    _memory.stay_small(0)
    return min(first + size, count)


@replaces(lanes.gather)
def gather(points: Array, index: Index, z: Block) -> None:
    tiled = len(z) - len(z) % _memory.TILE
    _memory.load_tiles(points.ctypes.data, index.ctypes.data, len(index), z, 0, tiled)
    if tiled < len(z):
        _memory.load_rows(points.ctypes.data, index.ctypes.data, len(index), z, tiled, len(z))


@replaces(lanes.scatter)
def scatter(z: Block, index: Index, points: Array) -> None:
    tiled = len(z) - len(z) % _memory.TILE
    _memory.store_tiles(points.ctypes.data, index.ctypes.data, len(index), z, 0, tiled)
    if tiled < len(z):
        _memory.store_rows(points.ctypes.data, index.ctypes.data, len(index), z, tiled, len(z))


def _is_run(index: Index) -> bool:
    """Whether an increasing index covers a whole block of neighbours."""
    return len(index) == WIDTH and bool(index[WIDTH - 1] - index[0] == WIDTH - 1)


replaces(_is_run)(_is_run)


@replaces(lanes.prefetch)
def prefetch(points: Array, index: Index) -> None:
    size = points.strides[0]
    if size <= LONG_ROW and _is_run(index):
        start = points.ctypes.data + (index[0] + WIDTH) * size
        for offset in range(0, WIDTH * size, 2 * CACHE_LINE):
            _memory.touch(start + offset)
            _memory.touch(start + offset + CACHE_LINE)


@replaces(lanes.take)
def take(values: Array, index: Index) -> Opaque:
    if _is_run(index):
        return _memory.block_at(values[index[0] :].ctypes.data, 1)[0]
    return _memory.load_lanes(values.ctypes.data, index.ctypes.data, len(index))


@replaces(lanes.put)
def put(numbers: Lanes, index: Index, values: Array) -> None:
    if _is_run(index):
        _memory.block_at(values[index[0] :].ctypes.data, 1)[0] = numbers
    else:
        _memory.store_lanes(numbers, values.ctypes.data, index.ctypes.data, len(index))


@replaces(lanes.call_map)
def call_map(routine: int, z: Block, step: Lanes, work: Block, data: Array) -> None:
    _memory.invoke(routine, z, work, data.ctypes.data, len(data), step)


@replaces(lanes.call_measure)
def call_measure(routine: int, z: Block, work: Block, data: Array) -> Opaque:
    return _memory.invoke(routine, z, work, data.ctypes.data, len(data), _memory.splat(0.0))


def on_lanes(function: Callable[..., object]) -> Callable[..., object]:
    """The outermost function of code on lanes."""

    def entry(*arguments: object) -> object:
        _memory.stay_small(0)
        return function(*arguments)

    return entry


def c_function(routine: Opaque, is_map: bool, name: str, cache: Mode) -> Opaque:
    """Compile a kernel's routine behind the C signature of `call_map` and `call_measure`."""

    def map_entry(z: int, work: int, data: int, row: int, n: int, size: int) -> None:
        step, numbers = _memory.block_at(row, 1)[0], _memory.numbers_at(data, size)
        routine(_memory.block_at(z, n), step, _memory.block_at(work, n), numbers)

    def measure_entry(z: int, work: int, data: int, row: int, n: int, size: int) -> None:
        numbers = _memory.numbers_at(data, size)
        _memory.block_at(row, 1)[0] = routine(
            _memory.block_at(z, n), _memory.block_at(work, n), numbers
        )

    entry = map_entry if is_map else measure_entry
    entry.__qualname__ = name
    return _loading.c_function(entry, _memory.ROUTINE, OPTIONS, cache)
