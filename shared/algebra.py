"""Small linear algebra for kernels. Vectors of three are tuples, which cost no allocation."""

import math
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from swaywatch.shared.arrays import Floats
from swaywatch.shared.kernels import inner

Vector = tuple[float, float, float]


@inner
def vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@inner
def store(values: Floats, a: Vector) -> None:
    values[0], values[1], values[2] = a


@inner
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def mix(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p·a + q·b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inner
def scaled(p: float, a: Vector) -> Vector:
    return p * a[0], p * a[1], p * a[2]


@inner
def unit(a: Vector) -> Vector:
    """Zero stays zero."""
    return scaled(1 / max(math.sqrt(dot(a, a)), 1e-30), a)


@inner
def across(a: Vector, axis: Vector) -> Vector:
    """The part of `a` at right angles to the unit vector `axis`."""
    return mix(1.0, a, -dot(a, axis), axis)


@inner
def any_across(axis: Vector) -> Vector:
    return unit(across((0.0, 0.0, 1.0) if abs(axis[2]) < 0.8 else (1.0, 0.0, 0.0), axis))


@inner
def times(matrix: Floats, a: Vector) -> Vector:
    return (
        matrix[0, 0] * a[0] + matrix[0, 1] * a[1] + matrix[0, 2] * a[2],
        matrix[1, 0] * a[0] + matrix[1, 1] * a[1] + matrix[1, 2] * a[2],
        matrix[2, 0] * a[0] + matrix[2, 1] * a[1] + matrix[2, 2] * a[2],
    )


def _add_scaled(context: Any, into: Any, factor: Any, values: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        whole = ir.VectorType(context.get_value_type(into.dtype), count.literal_value)
        target, source = (
            builder.bitcast(context.make_array(kind)(context, builder, array).data, whole.as_pointer())
            for kind, array in ((into, arguments[0]), (values, arguments[2]))
        )
        one = builder.insert_element(
            whole(None), context.cast(builder, arguments[1], factor, into.dtype), ir.IntType(32)(0)
        )
        spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), count.literal_value)(None))
        product = builder.fmul(spread, builder.load(source, align=1))
        builder.store(builder.fadd(builder.load(target, align=1), product), target, align=1)

    is_usable = (
        isinstance(count, types.IntegerLiteral)
        and into.layout == values.layout == "C"
        and into.dtype == values.dtype
    )
    return (types.void(into, factor, values, count), generate) if is_usable else None


# add_scaled(into, factor, values, count) is into[:count] += factor * values[:count], for a constant count, in
# vector instructions. LLVM unrolls so short a loop first, and then leaves it scalar and four times slower.
add_scaled = cast(Callable[[Any, Any, Any, int], None], intrinsic(prefer_literal=True)(_add_scaled))


@inner
def eliminate(gram: Floats, count: int, size: int) -> None:
    """Gaussian elimination of the first `count` variables of a symmetric matrix, in its upper triangle.

    What is left of the rest is their information with those variables marginalised.
    """
    for k in range(count):
        for i in range(k + 1, size):
            factor = gram[k, i] / gram[k, k]
            for j in range(i, size):
                gram[i, j] -= factor * gram[k, j]
