"""What the estimator has said of one second, as kernels take it. They correct what cannot be believed."""

import math
from typing import Any

from msgspec.structs import replace

from swaywatch.shared.compiled.records import Record, layout, packing
from swaywatch.shared.messages.results import SensorFault, SetUpStatus, Summary

# Kernels have each of these as its index. A summary with no status is the single-axis model's.
FAULTS, STATUSES, _FITS = (None, *SensorFault), (None, *SetUpStatus), (None, False, True)
_FAULT_AT, _STATUS_AT, _FITS_AT = (
    {own: at for at, own in enumerate(some)} for some in (FAULTS, STATUSES, _FITS)
)


class Said(Record):
    """Fields of a Summary, with NaN for a level that is None. From `valid` on they may be corrected."""

    slot: int  # of its link
    samples: int  # that the sample log has of it
    planned_dbm: float
    second: int
    reason: int
    status: int
    has_offset: bool
    theta_std_deg: float
    beamwidth_deg: float
    swing_low_deg: float
    swing_high_deg: float
    valid: bool
    fault: int
    fits_pattern: int
    level_min_dbm: float
    path_level_dbm: float
    path_peak_dbm: float
    loss_min_db: float
    loss_mean_db: float
    loss_peak_db: float
    loss_at_min_db: float
    offset_db: float
    ripple_db: float


SAID, _PACKING = layout(Said), packing(Said)
_CORRECTED = tuple(Said.__annotations__)[tuple(Said.__annotations__).index("valid") :]


def pack_said(slot: int, samples: int, planned_dbm: float | None, now: Summary) -> bytes:
    return _PACKING.pack(
        slot, samples, math.nan if planned_dbm is None else planned_dbm, now.second, now.reason,
        _STATUS_AT[now.status], now.offset_deg is not None, now.theta_std_deg, now.beamwidth_deg,
        now.swing_low_deg, now.swing_high_deg, now.valid, _FAULT_AT[now.fault], _FITS_AT[now.fits_pattern],
        math.nan if now.level_min_dbm is None else now.level_min_dbm,
        math.nan if now.path_level_dbm is None else now.path_level_dbm,
        math.nan if now.path_peak_dbm is None else now.path_peak_dbm,
        now.loss_min_db, now.loss_mean_db, now.loss_peak_db, now.loss_at_min_db, now.offset_db, now.ripple_db,
    )  # fmt: skip


def believed(now: Summary, said: bytearray, number: int) -> Summary:
    """With the corrections that a kernel has made to that SAID."""
    valid, fault, fits, *figures = _PACKING.unpack_from(said, number * _PACKING.size)[-len(_CORRECTED) :]
    values: list[Any] = [valid, FAULTS[fault], _FITS[fits], *(None if math.isnan(x) else x for x in figures)]
    return replace(now, **dict(zip(_CORRECTED, values, strict=True)))
