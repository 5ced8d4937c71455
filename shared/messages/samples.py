"""The items of the sample log. Everything after ingest depends on these alone."""

import msgspec
import numpy as np

from swaywatch.shared.messages.channels import LEVEL_AGE, WIDTH, Samples
from swaywatch.shared.messages.links import Link


class Settings(msgspec.Struct, tag="settings", array_like=True):
    """Applies from its place in the log, if its version is above the link's last."""

    link: str
    version: int
    settings: Link
    # In clear sky on boresight, at the far transmitter's planned power.
    planned_level_dbm: float | None = None


class Frame(msgspec.Struct, tag="frame", array_like=True, gc=False):
    """Samples in rising order, all within one second of one epoch."""

    link: str
    epoch: int
    second: int
    time_us: bytes  # int64, little-endian
    values: bytes  # float32, little-endian, a row of LOG_CHANNELS for each time

    @property
    def samples(self) -> Samples:
        return Samples(
            np.frombuffer(self.time_us, "<i8"), np.frombuffer(self.values, "<f4").reshape(-1, WIDTH)
        )


class Silence(msgspec.Struct, tag="silence", array_like=True):
    """The radio has stopped sending. This closes its open second."""

    link: str


class Eviction(msgspec.Struct, tag="eviction", array_like=True):
    """The radio has been silent for so long that its state is dropped. A Silence always came first."""

    link: str


SampleItem = Settings | Frame | Silence | Eviction


def from_version_1(item: SampleItem) -> SampleItem:
    """Its rows held the transmit power where the level's age is, and every level came with its sample."""
    if type(item) is Frame:
        time_us, values = item.samples
        if not len(values) == len(time_us) > 0:
            raise ValueError("a frame's times and values do not match")
        rows = values.copy()
        rows[:, LEVEL_AGE] = 0
        item.values = rows.tobytes()
    return item
