"""Drops impossible values, and removes power control from the level (thesis equation 1)."""

import msgspec
import numpy as np

from swaywatch.shared.arrays import Singles
from swaywatch.shared.messages.channels import CHANNELS, LEVEL, TX_POWER

# Wider than any sensor's range or any radio's. They leave out the fill values 99 and 255.
_LOWEST = np.array([-64] * 3 + [-4000] * 3 + [-150, -60, -100], dtype=np.float32)
_HIGHEST = np.array([64] * 3 + [4000] * 3 + [10, 60, 200], dtype=np.float32)


def drop_impossible(values: Singles) -> tuple[Singles, int, str]:
    """The values with NaN for each impossible one; how many those were; and a word on the first."""
    bad = (values < _LOWEST) | (values > _HIGHEST)
    if not bad.any():
        return values, 0, ""
    row, column = np.argwhere(bad)[0]
    limits = f"{_LOWEST[column]:g} to {_HIGHEST[column]:g}"
    detail = f"{CHANNELS[column]} is {values[row, column]:g}, outside {limits}"
    return np.where(bad, np.float32(np.nan), values), int(bad.sum()), detail


class PowerControl(msgspec.Struct):
    """The far transmitter's power within one epoch. It holds from one report to the next."""

    epoch: int = -1
    first_dbm: float | None = None
    rise_db: float = 0.0

    def remove(self, values: Singles) -> Singles:
        power_dbm = values[:, TX_POWER].astype(float)
        reported = ~np.isnan(power_dbm)
        rise_db = np.full(len(values), self.rise_db)
        if reported.any():
            if self.first_dbm is None:
                self.first_dbm = float(power_dbm[reported][0])
            rises_db = np.append(self.rise_db, power_dbm[reported] - self.first_dbm)
            rise_db = rises_db[np.cumsum(reported)]
            self.rise_db = float(rise_db[-1])
        values = values.copy()
        values[:, LEVEL] = values[:, LEVEL] - rise_db
        return values
