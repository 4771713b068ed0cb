"""Teaches numba the types of `lanes`: a row of a block becomes one LLVM vector.

LLVM splits these vectors to suit the processor. Nothing here reorders arithmetic or assumes that
numbers are finite; the only liberty is the fused multiply-add.
"""

import operator
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from extremal.kit.lanes import WIDTH

Opaque: TypeAlias = Any
"""An object of numba's or llvmlite's code generator, neither of which has types."""

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, WIDTH)
FUSE = ("contract",)


class LanesType(types.Type):
    """One number for each point."""


class MaskType(types.Type):
    """One truth value for each point."""


class BlockType(types.Type):
    """A pointer to n rows of lanes, and n."""


LANES, MASK, BLOCK = (
    LanesType(f"lanes{WIDTH}"),
    MaskType(f"mask{WIDTH}"),
    BlockType(f"block{WIDTH}"),
)
NUMBER = (LanesType, types.Float, types.Integer)


def _represent(cls: type, representation: Opaque) -> None:
    register_model(cls)(lambda manager, kind: models.PrimitiveModel(manager, kind, representation))


_represent(LanesType, VECTOR)
_represent(MaskType, ir.VectorType(ir.IntType(1), WIDTH))
_represent(BlockType, ir.LiteralStructType([DOUBLE.as_pointer(), INT64]))


def define(
    function: object, kinds: Sequence[Sequence[type]], returns: Opaque, emit: Callable[..., Opaque]
) -> None:
    """Compile `function` by `emit(builder, *arguments)`, for arguments of any of the listed kinds.

    Numbers reach `emit` as lanes, unless the first argument is a block.
    """

    def lower(context: Opaque, builder: Opaque, signature: Opaque, arguments: Opaque) -> Opaque:
        if signature.args[0] != BLOCK:
            pairs = zip(arguments, signature.args, strict=True)
            arguments = [_as_lanes(context, builder, *pair) for pair in pairs]
        keep_small(builder)
        value = emit(builder, *arguments)
        return context.get_dummy_value() if value is None else value

    def infer(*given: Opaque) -> Opaque:
        fits = any(all(map(isinstance, given, classes)) for classes in kinds)
        return returns if fits else None

    # numba reads the number of arguments from the signature of the function that infers the type.
    by_arity = (lambda a: infer(a), lambda a, b: infer(a, b), lambda a, b, c: infer(a, b, c))
    type_callable(function)(lambda _: by_arity[len(kinds[0]) - 1])
    for classes in kinds:
        lower_builtin(function, *classes)(lower)


def keep_small(builder: Opaque) -> None:
    """Stop LLVM from unrolling loops over rows, which are short, and vectorised already.

    Unrolling doubles both the code and the time to compile it, and runs slower.
    """
    builder.function.attributes.add("optsize")


def _as_lanes(context: Opaque, builder: Opaque, value: Opaque, kind: Opaque) -> Opaque:
    if kind in (LANES, MASK):
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float64))


def broadcast(builder: Opaque, number: Opaque) -> Opaque:
    first = builder.insert_element(VECTOR(ir.Undefined), number, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)(None))


def _llvm(name: str) -> Callable[..., Opaque]:
    def emit(builder: Opaque, *arguments: Opaque) -> Opaque:
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, arguments)

    return emit


def _arithmetic(instruction: str) -> Callable[..., Opaque]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSE)


def _comparison(symbol: str) -> Callable[..., Opaque]:
    compare = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, compare)(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Opaque]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _any(builder: Opaque, mask: Opaque) -> Opaque:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def row_of(builder: Opaque, block: Opaque, i: Opaque) -> Opaque:
    start = builder.gep(builder.extract_value(block, 0), [builder.mul(i, INT64(WIDTH))], True)
    return builder.bitcast(start, VECTOR.as_pointer())


def _store(builder: Opaque, block: Opaque, i: Opaque, value: Opaque) -> None:
    builder.store(value, row_of(builder, block, i), align=8)


def _define_operators() -> None:
    one, masks = [(LanesType,)], [(MaskType, MaskType)]
    two = [pair for pair in product(NUMBER, NUMBER) if LanesType in pair]
    for name, instruction in {
        "add": "fadd",
        "sub": "fsub",
        "mul": "fmul",
        "truediv": "fdiv",
    }.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            define(function, two, LANES, _arithmetic(instruction))
    for name, symbol in {
        "lt": "<",
        "le": "<=",
        "gt": ">",
        "ge": ">=",
        "eq": "==",
        "ne": "!=",
    }.items():
        define(getattr(operator, name), two, MASK, _comparison(symbol))
    for function in (operator.and_, operator.iand):
        define(function, masks, MASK, lambda builder, a, b: builder.and_(a, b))
    for function in (operator.or_, operator.ior):
        define(function, masks, MASK, lambda builder, a, b: builder.or_(a, b))
    define(operator.invert, [(MaskType,)], MASK, lambda builder, a: builder.not_(a))
    define(operator.neg, one, LANES, lambda builder, a: builder.fneg(a))
    for function, name in [
        (abs, "fabs"),
        (np.abs, "fabs"),
        (np.sqrt, "sqrt"),
        (np.exp, "exp"),
        (np.log, "log"),
    ]:
        define(function, one, LANES, _llvm(name))
    define(np.copysign, two, LANES, _llvm("copysign"))
    define(np.maximum, two, LANES, _extreme(">"))
    define(np.minimum, two, LANES, _extreme("<"))
    choices = list(product([MaskType], NUMBER, NUMBER))
    define(np.where, choices, LANES, lambda builder, *arguments: builder.select(*arguments))
    define(np.any, [(MaskType,)], types.boolean, _any)
    define(len, [(BlockType,)], types.int64, lambda builder, z: builder.extract_value(z, 1))
    row = (BlockType, types.Integer)
    define(operator.getitem, [row], LANES, lambda b, z, i: b.load(row_of(b, z, i), align=8))
    define(operator.setitem, [(*row, LanesType)], types.none, _store)


_define_operators()
