"""Sums up a second of rows, in their order, so that frames of any size give the same bits."""

import math

from swaywatch.services.estimator.two_axis.pattern import loss_db
from swaywatch.services.estimator.two_axis.state import AZ, EL, GAIN, REST_S
from swaywatch.shared.kernels import Fields, inner

# The level must fall and rise again by this much, or by a step and a half of the RSSI, to count as a dip.
_SMALLEST_DIP_DB = 0.5
# Anything slower is rain.
_LONGEST_DIP_US = 1_500_000


@inner
def open_second(s: Fields) -> None:
    s.samples = s.reason = s.levels = s.dips = 0
    s.theta_squares = s.theta_peak_deg = s.std_sum_deg = s.sum_deg[AZ] = s.sum_deg[EL] = 0.0
    s.level_sum_dbm = s.heard_loss_db = s.loss_at_min_db = s.ripple_db = 0.0
    s.loss_db[0], s.loss_db[1], s.loss_db[2] = math.inf, 0.0, 0.0
    s.swing_range_deg[0], s.swing_range_deg[1] = math.inf, -math.inf
    s.level_min_dbm, s.path_peak_dbm = math.inf, -math.inf


@inner
def count_row(s: Fields, az_deg: float, el_deg: float, theta_deg: float, std_deg: float, loss: float) -> None:
    s.samples += 1
    s.theta_squares += theta_deg * theta_deg
    s.theta_peak_deg = max(s.theta_peak_deg, theta_deg)
    s.std_sum_deg += std_deg
    s.loss_db[0], s.loss_db[1], s.loss_db[2] = (
        min(s.loss_db[0], loss),
        s.loss_db[1] + loss,
        max(s.loss_db[2], loss),
    )
    along_deg = az_deg * s.main[0] + el_deg * s.main[1]
    s.swing_range_deg[0] = min(s.swing_range_deg[0], along_deg)
    s.swing_range_deg[1] = max(s.swing_range_deg[1], along_deg)
    s.sum_deg[AZ] += az_deg
    s.sum_deg[EL] += el_deg


@inner
def count_level(s: Fields, time_us: int, level_dbm: float, loss: float, path_dbm: float) -> None:
    """`path_dbm` is smoother than level + loss, and allows for the RSSI's lag. It is NaN where unsure."""
    s.levels += 1
    s.level_sum_dbm += level_dbm
    s.heard_loss_db += loss
    if level_dbm < s.level_min_dbm:
        s.level_min_dbm = level_dbm
        s.loss_at_min_db = loss if math.isnan(path_dbm) else min(max(path_dbm - level_dbm, 0.0), s.loss_db[2])
    if math.isnan(path_dbm):
        return
    s.path_peak_dbm = max(s.path_peak_dbm, path_dbm)
    # An error of θ or of the pattern leaves a ripple too, in proportion to the loss.
    dip_db = max(_SMALLEST_DIP_DB, 1.5 * s.level_step_db, 0.1 * s.mean_loss_db)
    s.trough_dbm = min(s.trough_dbm, path_dbm)
    if min(s.crest_dbm, path_dbm) - s.trough_dbm > dip_db:
        s.dips, s.ripple_db = s.dips + 1, max(s.ripple_db, s.crest_dbm - s.trough_dbm)
        s.crest_dbm, s.trough_dbm, s.crest_us = path_dbm, path_dbm, time_us
    elif path_dbm > s.crest_dbm or not s.crest_dbm or time_us - s.crest_us > _LONGEST_DIP_US:
        s.crest_dbm, s.trough_dbm, s.crest_us = path_dbm, path_dbm, time_us


@inner
def resting_offset(s: Fields) -> tuple[float, float, float]:
    """Closes the second. Returns the mean azimuth and elevation of the last REST_S, and their loss."""
    means, slot = s.means_deg, s.seconds % REST_S
    s.seconds += 1
    for axis in range(2):
        # Seconds from before the offset had been seen count for little.
        weight = (s.reason == 0) / (s.p[axis, axis] + (0.04 * s.width_deg) ** 2)
        means[slot, 2 * axis], means[slot, 2 * axis + 1] = weight * s.sum_deg[axis] / s.samples, weight
    az_deg = el_deg = 0.0
    az_weight = el_weight = 1e-30
    for k in range(REST_S):
        az_deg, az_weight = az_deg + means[k, 0], az_weight + means[k, 1]
        el_deg, el_weight = el_deg + means[k, 2], el_weight + means[k, 3]
    az_deg, el_deg = az_deg / az_weight, el_deg / el_weight
    return az_deg, el_deg, loss_db(s, az_deg, el_deg, s.x[GAIN])
