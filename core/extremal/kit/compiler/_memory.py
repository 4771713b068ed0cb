"""Addresses, calls and transposing copies for compiled code, written as LLVM instructions."""

from collections.abc import Callable, Iterable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from extremal.kit.compiler._simd import (
    BLOCK,
    DOUBLE,
    INT32,
    INT64,
    LANES,
    VECTOR,
    Opaque,
    broadcast,
    keep_small,
    row_of,
)
from extremal.kit.lanes import WIDTH


def primitive(
    returns: Opaque, *parameters: Opaque
) -> Callable[[Callable[..., Opaque]], Callable[..., Opaque]]:
    """Make `emit(builder, *arguments)` a function that compiled code can call."""

    def decorate(emit: Callable[..., Opaque]) -> Callable[..., Opaque]:
        def lower(context: Opaque, builder: Opaque, _: Opaque, arguments: Opaque) -> Opaque:
            keep_small(builder)
            value = emit(builder, *arguments)
            return context.get_dummy_value() if value is None else value

        typed = returns(*parameters), lower
        by_arity = {
            1: lambda _, a: typed,
            2: lambda _, a, b: typed,
            3: lambda _, a, b, c: typed,
            4: lambda _, a, b, c, d: typed,
            6: lambda _, a, b, c, d, e, f: typed,
        }
        return intrinsic(by_arity[len(parameters)])

    return decorate


ADDRESS = types.uintp
ROUTINE = types.void(ADDRESS, ADDRESS, ADDRESS, ADDRESS, types.int64, types.int64)
"""A compiled routine takes z, work, data, one row for a step or a value, n, and the data's size."""

splat = primitive(LANES, types.float64)(broadcast)
stay_small = primitive(types.none, types.int64)(lambda builder, _: None)
"""Applies `keep_small`, as any primitive does, to a function into which loops will be inlined."""


@primitive(BLOCK, ADDRESS, types.int64)
def block_at(builder: Opaque, address: Opaque, n: Opaque) -> Opaque:
    """The block of n rows at an address."""
    return cgutils.make_anonymous_struct(
        builder, [builder.inttoptr(address, DOUBLE.as_pointer()), n]
    )


@primitive(ADDRESS, BLOCK)
def address_of(builder: Opaque, block: Opaque) -> Opaque:
    """Where a block starts."""
    return builder.ptrtoint(builder.extract_value(block, 0), INT64)


@primitive(types.none, ADDRESS)
def touch(builder: Opaque, address: Opaque) -> None:
    """Start to load the cache line at an address."""
    pointer = builder.inttoptr(address, ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, INT32(0), INT32(2), INT32(1)])


@intrinsic
def numbers_at(_: Opaque, address: Opaque, size: Opaque) -> Opaque:
    """The vector at an address. numba's `carray` would need reference counts."""
    kind = types.Array(types.float64, 1, "C")

    def lower(context: Opaque, builder: Opaque, _: Opaque, arguments: Opaque) -> Opaque:
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(arguments[0], DOUBLE.as_pointer())
        shape, double = [arguments[1]], INT64(8)
        context.populate_array(
            array, data=data, shape=shape, strides=[double], itemsize=double, meminfo=None
        )
        return array._getvalue()

    return kind(ADDRESS, types.int64), lower


@primitive(LANES, ADDRESS, BLOCK, BLOCK, ADDRESS, types.int64, LANES)
def invoke(builder: Opaque, routine: Opaque, z: Opaque, work: Opaque, *rest: Opaque) -> Opaque:
    """Call the `ROUTINE` at an address, and return the row that it was given to read or fill."""
    data, size, row = rest
    slot = cgutils.alloca_once(builder, VECTOR)
    builder.store(row, slot)
    first, second = (builder.ptrtoint(builder.extract_value(b, 0), INT64) for b in (z, work))
    function = builder.inttoptr(routine, ir.FunctionType(ir.VoidType(), [INT64] * 6).as_pointer())
    n = builder.extract_value(z, 1)
    builder.call(function, [first, second, data, builder.ptrtoint(slot, INT64), n, size])
    return builder.load(slot)


def _places(
    builder: Opaque, base: Opaque, index: Opaque, count: Opaque, stride: Opaque
) -> list[Opaque]:
    """For each lane, the pointer to base[index[lane]·stride]. Spare lanes repeat the last."""
    base, index = (
        builder.inttoptr(base, DOUBLE.as_pointer()),
        builder.inttoptr(index, INT64.as_pointer()),
    )
    last, places = builder.sub(count, INT64(1)), []
    for lane in map(INT64, range(WIDTH)):
        position = builder.select(builder.icmp_signed("<", lane, last), lane, last)
        row = builder.load(builder.gep(index, [position]))
        places.append(builder.gep(base, [builder.mul(row, stride)]))
    return places


def _shuffle(builder: Opaque, a: Opaque, b: Opaque, order: Iterable[int]) -> Opaque:
    picks = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(picks))(picks))


def _joined(builder: Opaque, parts: list[Opaque]) -> Opaque:
    """Vectors of one length, end to end."""
    while len(parts) > 1:
        order = range(2 * parts[0].type.count)
        parts = [
            _shuffle(builder, a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


def _cut(builder: Opaque, vector: Opaque, size: int) -> list[Opaque]:
    starts = range(0, vector.type.count, size)
    return [_shuffle(builder, vector, vector, range(start, start + size)) for start in starts]


def _turned(builder: Opaque, rows: list[Opaque]) -> list[Opaque]:
    """Transpose each of the square tiles that these rows hold side by side, by butterflies."""
    rows, size = list(rows), rows[0].type.count
    for bit in (1, 2)[: len(rows) // 2]:
        low = [size + i - bit if i & bit else i for i in range(size)]
        high = [i + bit for i in low]
        for k in (k for k in range(len(rows)) if not k & bit):
            a, b = rows[k], rows[k + bit]
            rows[k], rows[k + bit] = _shuffle(builder, a, b, low), _shuffle(builder, a, b, high)
    return rows


def _mover(height: int, *, loads: bool) -> Callable[..., Opaque]:
    """Moves rows [start, stop) of a block from or to an array's indexed rows, `height` at once."""
    piece = ir.VectorType(DOUBLE, height).as_pointer()

    @primitive(types.none, ADDRESS, ADDRESS, types.int64, BLOCK, types.int64, types.int64)
    def move(
        builder: Opaque, base: Opaque, index: Opaque, count: Opaque, z: Opaque, *span: Opaque
    ) -> None:
        places = _places(builder, base, index, count, builder.extract_value(z, 1))
        with cgutils.for_range_slice(builder, *span, INT64(height)) as (i, _):
            pieces = [builder.bitcast(builder.gep(place, [i]), piece) for place in places]
            rows = [row_of(builder, z, builder.add(i, INT64(k))) for k in range(height)]
            if loads:
                loaded = [builder.load(piece, align=8) for piece in pieces]
                tiles = [_joined(builder, loaded[k::height]) for k in range(height)]
                stores = list(zip(_turned(builder, tiles), rows, strict=True))
            else:
                tiles = _turned(builder, [builder.load(row, align=8) for row in rows])
                parts = [_cut(builder, tile, height) for tile in tiles]
                stores = [(parts[k % height][k // height], pieces[k]) for k in range(WIDTH)]
            for vector, target in stores:
                builder.store(vector, target, align=8)

    return move


TILE = 4
load_tiles, store_tiles = _mover(TILE, loads=True), _mover(TILE, loads=False)
load_rows, store_rows = _mover(1, loads=True), _mover(1, loads=False)


@primitive(LANES, ADDRESS, ADDRESS, types.int64)
def load_lanes(builder: Opaque, base: Opaque, index: Opaque, count: Opaque) -> Opaque:
    """The indexed entries of a vector."""
    numbers = VECTOR(ir.Undefined)
    for lane, place in enumerate(_places(builder, base, index, count, INT64(1))):
        numbers = builder.insert_element(numbers, builder.load(place), INT32(lane))
    return numbers


@primitive(types.none, LANES, ADDRESS, ADDRESS, types.int64)
def store_lanes(
    builder: Opaque, numbers: Opaque, base: Opaque, index: Opaque, count: Opaque
) -> None:
    """Set the indexed entries of a vector."""
    for lane, place in enumerate(_places(builder, base, index, count, INT64(1))):
        builder.store(builder.extract_element(numbers, INT32(lane)), place)
