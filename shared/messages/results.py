"""What subscribers read: θ, its summaries, causes, events and dead letters."""

from enum import StrEnum
from typing import Literal

import msgspec
import numpy as np

from swaywatch.shared.arrays import Singles


class Theta(msgspec.Struct):
    """A row for each sample of one frame."""

    link: str
    epoch: int
    time_us: bytes  # int64, little-endian
    columns: dict[str, bytes]  # float32, little-endian, named as in theta.csv

    def column(self, name: str) -> Singles:
        return np.frombuffer(self.columns[name], "<f4")


class Summary(msgspec.Struct, kw_only=True):
    """One second of θ."""

    link: str
    epoch: int
    second: int
    samples: int
    valid: bool  # every sample was
    theta_rms_deg: float
    theta_peak_deg: float
    theta_std_deg: float
    beamwidth_deg: float
    loss_min_db: float
    loss_mean_db: float
    loss_peak_db: float
    path_level_dbm: float | None
    far_theta_peak_deg: float
    gyro_works: bool
    axis: Literal["x", "y", "z"] | None  # the gyro axis in use
    swing_low_deg: float  # the extremes of θ, signed along that axis
    swing_high_deg: float
    offset_deg: float | None  # the resting offset, once sway has shown it
    fits_pattern: bool | None


class Balance(StrEnum):
    BALANCED = "balanced"
    ALMOST_BALANCED = "almost-balanced"
    PARTLY_BALANCED = "partly-balanced"
    ALMOST_UNBALANCED = "almost-unbalanced"
    UNBALANCED = "unbalanced"


class Causes(msgspec.Struct, kw_only=True):
    """One second's causes, as known at its end. A row of seconds.csv."""

    link: str
    epoch: int
    second: int
    samples: int = 0
    sway_hz: float = 0.0
    correlation: float = 0.0
    correlation_plain: float = 0.0
    correlation_doubled: float = 0.0
    correlated_with: str | None = None
    balance: Balance | None = None
    damping_ratio: float | None = None
    sway: bool = False
    far_sway: bool = False
    path_fade: bool = False
    misaligned: bool = False
    sway_db: float = 0.0
    far_sway_db: float = 0.0
    path_fade_db: float = 0.0
    misaligned_db: float = 0.0


class Kind(StrEnum):
    SWAY = "sway"
    FAR_SWAY = "far_sway"
    PATH_FADE = "path_fade"
    MISALIGNED = "misaligned"
    PATTERN_MISMATCH = "pattern_mismatch"
    FEED_DISPLACEMENT = "feed_displacement"


# The four causes that each second has a flag and a cost for.
FLAGGED = (Kind.SWAY, Kind.FAR_SWAY, Kind.PATH_FADE, Kind.MISALIGNED)


class Event(msgspec.Struct, kw_only=True):
    """Sent when it opens and again, with the same id, when it closes."""

    id: str
    link: str
    epoch: int
    kind: Kind
    start_s: int
    end_s: int | None
    seconds: int  # in which the cause held
    peak_db: float
    advice: str


DEAD_LETTER_REASONS = ("malformed", "unknown-link", "impossible-value", "bad-link")


class DeadLetter(msgspec.Struct, kw_only=True):
    v: Literal[1] = 1
    reason: str  # one of DEAD_LETTER_REASONS
    detail: str
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes
