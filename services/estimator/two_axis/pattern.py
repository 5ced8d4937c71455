"""The loss of shared/antenna/beam.py, and its slopes."""

import math

from swaywatch.shared.kernels import Fields, inner


@inner
def loss_and_slopes(s: Fields, az_deg: float, el_deg: float) -> tuple[float, float, float]:
    """In dB, and in dB/° along azimuth and elevation. It goes on rising beyond the lobe."""
    c, u, v = s.cuts, az_deg * az_deg, el_deg * el_deg
    second, third = c[1] * u + c[4] * v, c[2] * u + c[5] * v
    loss_db = c[0] * u + c[3] * v + second * second + third * third * third
    by_u = c[0] + 2 * second * c[1] + 3 * third * third * c[2]
    by_v = c[3] + 2 * second * c[4] + 3 * third * third * c[5]
    return loss_db, 2 * az_deg * by_u, 2 * el_deg * by_v


@inner
def loss_db(s: Fields, az_deg: float, el_deg: float, gain: float) -> float:
    """Beyond the lobe, that of the first side lobes."""
    return min(gain * loss_and_slopes(s, az_deg, el_deg)[0], s.shelf_db)


@inner
def azimuth_of_loss_deg(s: Fields, loss_db: float) -> float:
    c = s.cuts
    square = min(loss_db, s.shelf_db) / c[0]
    for _ in range(4):
        second, third = c[1] * square, c[2] * square
        excess_db = c[0] * square + second**2 + third**3 - min(loss_db, s.shelf_db)
        square -= excess_db / (c[0] + 2 * second * c[1] + 3 * third**2 * c[2])
    return math.sqrt(max(square, 0.0))
