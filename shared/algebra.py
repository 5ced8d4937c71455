"""Small linear algebra for kernels. Vectors of three are tuples, which cost no allocation."""

import math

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
