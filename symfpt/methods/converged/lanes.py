"""A Numba type that holds one number for each of 64 paths, and compiles to SIMD instructions.

With it, a loop is written as if for one path. It is several times faster than an inner loop over
paths, whose sums the compiler keeps in memory. Arithmetic, `minimum` and `maximum` take such
vectors and scalars. Numba's disk cache does not notice a change in this file: touch `loops.py`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# Numba's annotations would have every call pass the typing context.
intrinsic: Any = numba.extending.intrinsic

LANES = 64
# exp(x) is 2**k times a Taylor polynomial on |x| <= log(2) / 2, good to 1e-8.
EXP_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(8)))
# exp(-x**2 / 2) is below the normal single-precision numbers from here on.
LARGEST_DEVIATE = 12.5
# The normal tail is exp(-x**2 / 2) u P(u) with u = 1 / (1 + x / MILLS_SCALE). P interpolates Mills'
# ratio, to 1e-7.
MILLS_SCALE = 4.0
MILLS_DEGREE = 8


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, free of the GIL, and keep the result on disk if there is a place."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    offset = builder.mul(index, index.type(LANES)) if kind.ndim == 2 else index
    vector = context.get_value_type(Vector(kind.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return a row of a contiguous (rows, LANES) array, or a run from a 1-d array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, index, Vector(array.dtype)), build


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    vector = context.get_value_type(wanted)
    scalar = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _elementwise(instruction: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        result = a if isinstance(a, Vector) else b

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return instruction(builder, *(_spread(context, builder, *p, result) for p in pairs))

        return result(a, b), build

    return operation


def _define(symbol: Any, instruction: str) -> None:
    # "contract" lets a product and a sum fuse.
    operation = _elementwise(lambda ir, a, b: getattr(ir, instruction)(a, b, flags=["contract"]))

    @overload(symbol, inline="always")
    def implement(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):

            def apply(a: Any, b: Any) -> Any:
                return operation(a, b)

            return apply
        return None


for _symbol, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul"}.items():
    _define(getattr(operator, _symbol), _instruction)
_define(operator.truediv, "fdiv")
minimum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
maximum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))
# a where b > 0, and else 0.
where_positive = _elementwise(
    lambda ir, a, b: ir.select(ir.fcmp_ordered(">", b, b.type(None)), a, a.type(None))
)


@intrinsic
def differs(typing: Any, a: Any, b: Any) -> Any:
    """Tell whether two vectors differ in any lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_unordered("!=", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(a, b), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Return the sum over the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, size = arguments[0], LANES
        while size > 1:
            size //= 2
            masks = (
                ir.VectorType(ir.IntType(32), size)(list(range(first, first + size)))
                for first in (0, size)
            )
            value = builder.fadd(*(builder.shuffle_vector(value, value, mask) for mask in masks))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), build


@intrinsic
def normal_tail(typing: Any, vector: Any) -> Any:
    """Return P(Z > x), to about 1e-6 relative in single precision and fully in double."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = vector.dtype == types.float32
        return (_single_tail if single else _double_tail)(builder, arguments[0])

    return vector(vector), build


def _single_tail(builder: Any, x: Any) -> Any:
    from scipy.special import erfcx

    def constant(value: float) -> Any:
        return x.type([float(np.float32(value))] * LANES)

    def polynomial(coefficients: Any, at: Any) -> Any:
        value = constant(coefficients[0])
        for coefficient in coefficients[1:]:
            product = builder.fmul(value, at, flags=["contract"])
            value = builder.fadd(product, constant(coefficient), flags=["contract"])
        return value

    negative = builder.fcmp_ordered("<", x, constant(0))
    size = builder.select(negative, builder.fneg(x), x)
    within = builder.fcmp_ordered("<", size, constant(LARGEST_DEVIATE))
    size = builder.select(within, size, constant(LARGEST_DEVIATE))

    whole = ir.VectorType(ir.IntType(32), LANES)
    exponent = builder.fmul(builder.fmul(size, size), constant(-0.5 / math.log(2)))
    power = builder.fptosi(builder.fsub(exponent, constant(0.5)), whole)
    rest = builder.fmul(
        builder.fsub(exponent, builder.sitofp(power, x.type)), constant(math.log(2))
    )
    # A float's exponent is biased by 127 and stands above its 23 bits of fraction.
    bits = builder.shl(builder.add(power, whole([127] * LANES)), whole([23] * LANES))
    density = builder.fmul(polynomial(EXP_SERIES, rest), builder.bitcast(bits, x.type))

    mills = np.polynomial.Chebyshev.interpolate(
        lambda u: erfcx(MILLS_SCALE * (1 / u - 1) / math.sqrt(2)) / (2 * u),
        MILLS_DEGREE,
        [1 / (1 + LARGEST_DEVIATE / MILLS_SCALE), 1],
    ).convert(kind=np.polynomial.Polynomial)
    u = builder.fdiv(constant(MILLS_SCALE), builder.fadd(size, constant(MILLS_SCALE)))
    tail = builder.fmul(builder.fmul(density, u), polynomial(mills.coef[::-1], u))
    tail = builder.select(within, tail, constant(0))
    return builder.select(negative, builder.fsub(constant(1), tail), tail)


def _double_tail(builder: Any, x: Any) -> Any:
    double = ir.DoubleType()
    erfc = cgutils.get_or_insert_function(builder.module, ir.FunctionType(double, [double]), "erfc")
    place = cgutils.alloca_once_value(builder, x)
    first = builder.bitcast(place, double.as_pointer())
    with cgutils.for_range(builder, ir.IntType(32)(LANES)) as loop:
        entry = builder.gep(first, [loop.index])
        value = builder.call(erfc, [builder.fmul(builder.load(entry), double(math.sqrt(0.5)))])
        builder.store(builder.fmul(value, double(0.5)), entry)
    return builder.load(place)
