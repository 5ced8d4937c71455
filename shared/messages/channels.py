"""What a sample holds: an integer time and a row of float32 channels, NaN where one is missing."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from swaywatch.shared.arrays import Floats, Ints, Singles

US_PER_S = 1_000_000
# Beyond the year 2200. Milliseconds since 1970 that are taken for seconds land far above it.
LATEST_TIME_S = 7.3e9
STANDARD_GRAVITY_MPS2 = 9.80665

CHANNELS = (
    *("accel_x_g", "accel_y_g", "accel_z_g"),
    *("gyro_x_dps", "gyro_y_dps", "gyro_z_dps"),
    *("rssi_dbm", "tx_power_dbm", "temp_c"),
)
ACCEL, GYRO, IMU = slice(0, 3), slice(3, 6), slice(0, 6)
GYRO_X, RSSI, TX_POWER, TEMP = 3, 6, 7, 8
WIDTH = len(CHANNELS)
VALUE_BYTES = 4 * WIDTH  # of one sample's channels
# In the sample log, the RSSI's column holds the level with power control removed.
LEVEL = RSSI
# And the power's column holds the row's time less the level's own stamp, in seconds. It is finite and never
# negative. It is 0 for a level that came with its sample, and in a row without one.
LEVEL_AGE = TX_POWER
LOG_CHANNELS = (*CHANNELS[:LEVEL], "level_dbm", "level_age_s", *CHANNELS[TEMP:])

# Each name that a file or a JSON frame may use: its channel, and the factor to that channel's unit.
COLUMNS: dict[str, tuple[int, float]] = {
    **{name: (index, 1.0) for index, name in enumerate(CHANNELS)},
    **{f"accel_{axis}_mps2": (index, 1 / STANDARD_GRAVITY_MPS2) for index, axis in enumerate("xyz")},
    **{f"gyro_{axis}_radps": (3 + index, math.degrees(1)) for index, axis in enumerate("xyz")},
}


class Samples(NamedTuple):
    time_us: Ints  # (n,)
    values: Singles  # (n, len(CHANNELS))

    def rows(self, start: int, stop: int) -> "Samples":
        return Samples(self.time_us[start:stop], self.values[start:stop])


def round_samples(time_s: Floats, columns: Mapping[str, Floats]) -> Samples:
    """The one rounding that a sample gets, so that a file and a stream agree to the bit."""
    values = np.full((len(time_s), len(CHANNELS)), np.nan, dtype=np.float32)
    with np.errstate(over="ignore"):
        for name, column in columns.items():
            index, factor = COLUMNS[name]
            values[:, index] = column * factor
    return Samples(np.rint(time_s * US_PER_S).astype(np.int64), values)
