"""What `swaywatch imu` has measured of one sensor. It is a file, and a part of a link's entry."""

from typing import Literal

import msgspec

from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.params import Triple

Matrix = tuple[Triple, Triple, Triple]

_NONE: Triple = (0.0, 0.0, 0.0)
_SAME: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
# Several times the worst sensor's. More is a wrong unit.
_MOST = {"gyro_bias_dps": 50, "gyro_dps_per_c": 1, "accel_bias_g": 0.5, "accel_g_per_c": 0.02}
_MOST_OFF_MATRIX = 0.3


class ImuProfile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """For each sensor, true = matrix · (reading − bias − slope · (temperature − `temp_c`))."""

    v: Literal[1] = 1
    temp_c: float = 25.0  # at which the biases hold
    gyro_noise_deg_per_root_s: float = 0.0  # the white noise N of the worst axis
    gyro_bias_dps: Triple = _NONE
    gyro_dps_per_c: Triple = _NONE
    gyro_matrix: Matrix = _SAME
    accel_bias_g: Triple = _NONE
    accel_g_per_c: Triple = _NONE
    accel_matrix: Matrix = _SAME

    def __post_init__(self) -> None:
        for name, low, high in (("temp_c", -100, 200), ("gyro_noise_deg_per_root_s", 0, 1)):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {getattr(self, name):g}")
        for name, most in _MOST.items():
            if not all(abs(value) <= most for value in getattr(self, name)):
                raise InputError(f"{name} must be within ±{most:g}, not {getattr(self, name)}")
        for name in ("gyro_matrix", "accel_matrix"):
            rows = getattr(self, name)
            if not all(abs(rows[i][j] - (i == j)) <= _MOST_OFF_MATRIX for i in range(3) for j in range(3)):
                raise InputError(f"{name} must be within ±{_MOST_OFF_MATRIX:g} of the identity")

    def __str__(self) -> str:
        """As JSON on one line, which is how the inventory exports it."""
        return msgspec.json.encode(self).decode()
