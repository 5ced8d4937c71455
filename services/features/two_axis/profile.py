"""What a sensor's profile tells that the stream cannot: hidden noise, and drift with the temperature."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from swaywatch.services.features.two_axis.state import STATE
from swaywatch.shared.messages.channels import TEMP, WIDTH
from swaywatch.shared.messages.params import TwoAxisParams
from swaywatch.shared.messages.profiles import ImuProfile

# More in a second is a coarse thermometer's step. Following those does more harm than the drift itself.
_FASTEST_RISE_C = 0.1
# As slow as the low-pass filter on gravity.
_SMOOTHING_S = 8


class Warmth(NamedTuple):
    last_c: float
    smooth_c: float


def follow_warmth(before: Warmth | None, state: bytearray, rows: bytes, profile: ImuProfile) -> Warmth | None:
    """Moves the gyro's bias with the temperature, which its filter could do only after the error showed."""
    read_c = np.frombuffer(rows, np.float32)[TEMP::WIDTH]
    if not (known_c := read_c[read_c == read_c].tolist()):
        return before
    now_c = math.fsum(known_c) / len(known_c)
    last_c, smooth_c = before or (now_c, now_c)
    if abs(now_c - last_c) < _FASTEST_RISE_C:
        np.frombuffer(state, STATE)["bias_dps"][0] += [(now_c - last_c) * k for k in profile.gyro_dps_per_c]
    return Warmth(now_c, smooth_c + (now_c - smooth_c) / _SMOOTHING_S)


def with_profile(params: TwoAxisParams, profile: ImuProfile, warmth: Warmth | None) -> TwoAxisParams:
    """Gravity is corrected after its low-pass filter, so a new profile is a jump and not a slow lean.

    The gyro's bias and matrix are not used: the bias changes at each start, and is learnt in seconds, and the
    estimator learns the matrix as a part of the boresight and the beamwidths.
    """
    gravity_g = params.gravity_g
    if any(gravity_g):
        warmer_c = warmth.smooth_c - profile.temp_c if warmth else 0.0
        faults = zip(gravity_g, profile.accel_bias_g, profile.accel_g_per_c, strict=True)
        x, y, z = (reading - bias - slope * warmer_c for reading, bias, slope in faults)
        true_x, true_y, true_z = (a * x + b * y + c * z for a, b, c in profile.accel_matrix)
        gravity_g = true_x, true_y, true_z
    # The stream's noise is measured near half the sample rate, where a sensor's own low-pass filter hides it.
    walk_var = max(params.angle_walk_var, profile.gyro_noise_deg_per_root_s**2)
    return msgspec.structs.replace(params, gravity_g=gravity_g, angle_walk_var=walk_var)
