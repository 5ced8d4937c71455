"""What the swing says of the mast: its balance, its damping, and the displacement of the feed."""

import math

import numpy as np
from scipy import signal

from swaywatch.shared.arrays import Floats
from swaywatch.shared.messages.results import Balance

# The shorter side of the swing over the longer. The thesis names the classes and puts "partly" at a half.
_BALANCE_FROM = (
    (0.95, Balance.BALANCED),
    (0.8, Balance.ALMOST_BALANCED),
    (0.4, Balance.PARTLY_BALANCED),
    (0.02, Balance.ALMOST_UNBALANCED),
)
_FEWEST_SWINGS = 6


def balance(low_deg: float, high_deg: float) -> Balance:
    """From the two extremes of signed θ (thesis 5)."""
    shorter, longer = sorted([-low_deg, high_deg])
    return next((name for least, name in _BALANCE_FROM if shorter >= least * longer), Balance.UNBALANCED)


def damping_ratio(rate_dps: Floats) -> float | None:
    """By logarithmic decrement (equations 29 and 30), if the signal ends in a free decay.

    Wind feeds the swing while it damps, so only swings that shrink by a steady ratio count.
    """
    prominence = 0.1 * float(np.abs(rate_dps).max())
    turns = np.sort(
        np.concatenate([signal.find_peaks(s * rate_dps, prominence=prominence)[0] for s in (1, -1)])
    )
    swings = np.abs(np.diff(rate_dps[turns]))
    if len(swings) <= _FEWEST_SWINGS:
        return None
    # The decay starts after the last swing that is near the largest; before it the mast may be driven.
    logs = np.log(swings[np.flatnonzero(swings >= 0.9 * swings.max())[-1] :] + 1e-12)
    if len(logs) < _FEWEST_SWINGS:
        return None
    count = np.arange(len(logs))
    slope, start = np.polyfit(count, logs, 1)
    fall = -slope * count[-1]
    if fall < 0.4 or np.abs(logs - start - slope * count).max() > 0.04 * fall:
        return None
    decrement = -2 * float(slope)  # two swings make a cycle
    return decrement / math.hypot(decrement, 2 * math.pi)


def feed_shift_deg(mast_height_m: float, hop_length_m: float, tilt_deg: float) -> tuple[float, float]:
    """How far the far end's bearing moves because a tilting mast carries the feed with it.

    First for a tilt along the path (appendix A), then across it. The thesis leaves the second out,
    though it is far the larger.
    """
    drop_m = mast_height_m * (1 - math.cos(math.radians(tilt_deg)))
    reach_m = mast_height_m * math.sin(math.radians(tilt_deg))
    along, across = math.atan2(drop_m, hop_length_m - reach_m), math.atan2(reach_m, hop_length_m)
    return math.degrees(along), math.degrees(across)
