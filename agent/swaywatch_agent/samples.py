"""What passes from a sensor to the spool, and the frames that carry it on."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

US_PER_S = 1_000_000
G_PER_MPS2, DPS_PER_RADPS = 1 / 9.80665, math.degrees(1)
# In the order of swaywatch's binary frame of floats.
CHANNELS = (
    *("accel_x_g", "accel_y_g", "accel_z_g"),
    *("gyro_x_dps", "gyro_y_dps", "gyro_z_dps"),
    *("rssi_dbm", "tx_power_dbm", "temp_c"),
)
GYRO, LEVELS = range(3, 6), (6, 7)
VALUES = struct.Struct(f"<{len(CHANNELS)}f")
_LARGEST_FLOAT32 = 3.4e38
_HEADER = struct.Struct("<2sBBIHB")  # magic, version, kind, boot, samples, bytes of link id


class InputError(Exception):
    """What the user must put right. The command exits with status 2."""


class Reading(NamedTuple):
    time_us: int | None  # on the sensor's own clock, if it has one
    values: bytes


class Sample(NamedTuple):
    boot: int
    time_us: int  # since 1970
    values: bytes


def pack(values: Sequence[float]) -> bytes:
    """The first channels. The rest are missing."""
    usable = [value if abs(value) < _LARGEST_FLOAT32 else math.nan for value in values]
    return VALUES.pack(*usable, *[math.nan] * (len(CHANNELS) - len(values)))


def encode_frame(link: str, samples: Sequence[Sample]) -> bytes:
    name = link.encode()
    header = _HEADER.pack(b"SW", 1, 1, samples[0].boot, len(samples), len(name))
    times = struct.pack(f"<{len(samples)}q", *(sample.time_us for sample in samples))
    return header + name + times + b"".join(sample.values for sample in samples)
