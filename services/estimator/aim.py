"""Reads one second's mean pointing, and what is known of its signs, out of the two-axis filter's state.

Only a link that rests off its far end needs it, so it is no part of the kernel that closes every second.
"""

import math
import struct

from swaywatch.services.estimator.two_axis.state import AZ, EL, MOUNT, ROW, STATE
from swaywatch.shared.arrays import Octets
from swaywatch.shared.messages.results import Aim

# The axis nearest to the boresight is within 55° of it. One beyond 66° cannot be the one that faces.
_LEAST_FACING_COSINE = 0.4
# Readers divide by an error.
_LEAST_STD_DEG = 1e-4


def _reader(*cells: tuple[str, int, str]) -> struct.Struct:
    """For (field, index, format) in the order of the record. One unpack is far quicker than numpy."""
    layout = "<"
    for name, index, form in cells:
        offset = STATE.fields[name][1] + 8 * index  # type: ignore[index]
        layout += f"{offset - struct.calcsize(layout)}x{form}"
    return struct.Struct(layout)


_READER = _reader(
    ("x", MOUNT, "6d"),
    ("p", AZ * ROW + AZ, "d"),
    ("p", EL * ROW + EL, "d"),
    ("up", 0, "3d"),
    ("facing", 0, "3d"),
    ("main", 0, "2d"),
    ("moving_var", 0, "2d"),
    ("sum_deg", 0, "2d"),
)


def read_aim(state: Octets, samples: int) -> Aim | None:
    """None if the filter has broken down, since JSON has no NaN."""
    ax, ay, az, ex, ey, ez, az_var, el_var, ux, uy, uz, fx, fy, fz, a, b, along, across, az_sum, el_sum = (
        _READER.unpack_from(state.data)
    )
    if not (az_var >= 0 <= el_var and az_var + el_var + along + across + abs(az_sum) + abs(el_sum) < 1e12):
        return None
    # The filter's boresight is the row of elevation crossed with that of azimuth.
    bx, by, bz = ey * az - ez * ay, ez * ax - ex * az, ex * ay - ey * ax
    facing = bx * fx + by * fy + bz * fz
    knows_facing = facing * facing > _LEAST_FACING_COSINE**2 * (bx * bx + by * by + bz * bz)
    return Aim(
        az_sum / samples,
        (-el_sum if knows_facing and facing < 0 else el_sum) / samples,
        math.sqrt(az_var) + _LEAST_STD_DEG,
        math.sqrt(el_var) + _LEAST_STD_DEG,
        math.sqrt(along * a * a + across * b * b),
        math.sqrt(along * b * b + across * a * a),
        bool(ux or uy or uz),
        knows_facing,
    )
