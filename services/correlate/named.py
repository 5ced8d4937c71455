"""The causes that kernels have named for one second."""

import math

from swaywatch.services.correlate.mast import balance
from swaywatch.shared.compiled.records import Record, layout, packing
from swaywatch.shared.messages.channels import CHANNELS
from swaywatch.shared.messages.results import STRONG_CORRELATION, Causes, Summary

_AXES = [name.rpartition("_")[0] for name in CHANNELS]


class Named(Record):
    """What the second's events need; and from `sway_hz` on, the fields of its Causes, in their order."""

    is_corrected: bool  # its Said
    fault: int  # that is held, as an index of FAULTS
    shows_fault: bool  # this very second does
    lean_deg: float
    low_deg: float  # the swing's recent extremes
    high_deg: float
    sway_hz: float
    correlation: float
    correlation_plain: float
    correlation_doubled: float
    correlated_with: int  # a channel
    balance: bool  # whether it has one
    damping_ratio: float  # or 0
    sway: bool
    far_sway: bool
    path_fade: bool
    misaligned: bool
    fade_db: float
    sway_db: float
    far_sway_db: float
    path_fade_db: float
    misaligned_db: float
    unexplained_db: float
    clear_sky_dbm: float  # or NaN, as is `held_dbm`
    shortfall_db: float
    held_dbm: float


NAMED, NAMED_FIELDS = layout(Named), packing(Named)


def read_causes(now: Summary, low_deg: float, high_deg: float, *figures: float) -> Causes:
    """From the fields of a NAMED, from `low_deg` on."""
    row = Causes(now.link, now.epoch, now.second, now.samples, *figures)  # type: ignore[arg-type]
    row.correlated_with = _AXES[int(figures[4])] if row.correlation >= STRONG_CORRELATION else None
    row.balance, row.damping_ratio = balance(low_deg, high_deg) if row.balance else None, figures[6] or None
    if math.isnan(figures[-3]):
        row.clear_sky_dbm = None
    if math.isnan(figures[-1]):
        row.held_dbm = None
    return row
