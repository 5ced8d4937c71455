"""The items of the sample log. Everything after ingest depends on these alone."""

import msgspec
import numpy as np

from swaywatch.shared.messages.channels import WIDTH, Samples
from swaywatch.shared.messages.links import Link


class Settings(msgspec.Struct, tag="settings", array_like=True):
    """Applies from its place in the log, if its version is above the link's last."""

    link: str
    version: int
    settings: Link


class Frame(msgspec.Struct, tag="frame", array_like=True, gc=False):
    """Samples in rising order, all within one second of one epoch."""

    link: str
    epoch: int
    second: int
    time_us: bytes  # int64, little-endian
    values: bytes  # float32, little-endian, a row of CHANNELS for each time

    def __post_init__(self) -> None:
        size = len(self.time_us)
        if not size or size & 7 or 2 * len(self.values) != size * WIDTH:
            raise ValueError("the frame's times and values do not match")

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
