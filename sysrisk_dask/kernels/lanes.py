"""A numba type that holds one float32 for each of 16 firms, and is computed on as one number.

A recursion over days cannot be vectorised along time, but it can across firms. With an explicit vector type,
a kernel reads like its formula, its state stays in registers, and every lane gets the same instructions, so
that no firm's result depends on its neighbours. LLVM splits the vector to fit any processor.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from sysrisk_dask.kernels.jit import inlined

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)  # lets a·b + c be one instruction


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = LanesType()
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def empty_rows(*shape: int, fill: float | None = None) -> np.ndarray:
    """A float32 array of `shape` + (LANES,), with each row in one cache line."""
    size = math.prod(shape) * LANES
    raw = np.empty(size + LANES, np.float32)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 4
    rows = raw[skip : skip + size].reshape(*shape, LANES)
    if fill is not None:
        rows.fill(fill)
    return rows


@inlined
def new_rows(count: int) -> np.ndarray:
    """`empty_rows` within a kernel."""
    raw = np.empty((count + 1) * LANES, np.float32)
    skip = -np.int64(raw.ctypes.data) % 64 // 4
    return raw[skip : skip + count * LANES].reshape(count, LANES)


def stacked(rows: np.ndarray) -> np.ndarray:
    """(group, row, lane), for one group or several."""
    return rows.reshape(-1, *rows.shape[-2:])


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, 0))


def _lanewise(emit: Callable[..., Any]) -> Any:
    """An intrinsic from `emit(builder, *vectors)`. A scalar argument stands for itself in every lane."""

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, value, kind) for value, kind in pairs))

    typers = {
        1: lambda context, a: (_lanes(a), codegen),
        2: lambda context, a, b: (_lanes(a, b), codegen),
        3: lambda context, a, b, c: (_lanes(a, b, c), codegen),
        4: lambda context, a, b, c, d: (_lanes(a, b, c, d), codegen),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


def _define(operators: tuple[Any, Any], instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))

    def implement(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(implement)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


@_lanewise
def splat(builder: Any, a: Any) -> Any:
    return a


def _root(builder: Any, a: Any, *flags: str) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{LANES}f32"
    )
    return builder.call(function, [a], fastmath=flags)


@_lanewise
def sqrt(builder: Any, a: Any) -> Any:
    return _root(builder, a)


@_lanewise
def inverse_sqrt(builder: Any, a: Any) -> Any:
    """1 / √a for a positive, finite a. An estimate and a Newton step leave the divider free, for a last bit or two."""
    return builder.fdiv(ir.Constant(_FLOATS, 1.0), _root(builder, a, "fast"), flags=("fast",))


@_lanewise
def if_below(builder: Any, a: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, bound), then, otherwise)


@_lanewise
def if_known(builder: Any, a: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a` is not NaN."""
    return builder.select(builder.fcmp_ordered("ord", a, a), then, otherwise)


@_lanewise
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_lanewise
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


# A sum of logarithms is kept as a product, split as mantissa · 2^exponent so that it cannot overflow.
@_lanewise
def mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, 0x007FFFFF))
    return builder.bitcast(builder.or_(fraction, ir.Constant(_INTEGERS, 0x3F800000)), _FLOATS)


@_lanewise
def exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, 23))
    return builder.sitofp(builder.sub(biased, ir.Constant(_INTEGERS, 127)), _FLOATS)


@_lanewise
def _power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), ir.Constant(_INTEGERS, 127))
    return builder.bitcast(builder.shl(biased, ir.Constant(_INTEGERS, 23)), _FLOATS)


@inlined
def exp(x: Any) -> Any:
    """For x up to 88, to the last bit or two: 2ⁿ·e^r with a small r. Below −80 it gives e^−80."""
    x = maximum(x, -80)
    n = (x * 1.4426950408889634 + 12582912) - 12582912  # adding 1.5·2²³ rounds to a whole number
    r = (x - n * 0.693359375) + n * 2.1219444005469057e-4  # ln 2, in a short part and the rest
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    return series * _power_of_two(n)


def _is_rows(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(LANES))]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """`rows[row]` of a contiguous float32 array with LANES columns. The index is not checked."""

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), typ=_FLOATS, align=4)

    return (_lanes(rows, row), codegen) if _is_rows(rows) else None


@intrinsic
def store(typing: Any, rows: Any, row: Any, value: Any) -> Any:
    """`rows[row] = value`. The index is not checked."""

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(rows, row, _lanes), codegen) if _is_rows(rows) else None


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One lane's number, as a float64."""

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(builder.extract_element(*arguments), ir.DoubleType())

    return types.float64(_lanes, index), codegen
