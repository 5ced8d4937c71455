"""Which causes hold in one second, and whether a second test bears each out."""

from swaywatch.services.correlate.mast import feed_shift_deg
from swaywatch.services.correlate.split import HARMFUL_DB, LOBE_DB
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.results import STRONG_CORRELATION, Causes, Kind, SetUpStatus, Summary

Sign = tuple[Kind, float, bool]  # a cause, its dB, and whether it is confirmed

# A shift this large moves the loss at the 3 dB point by over half a dB.
_FEED_SHIFT_BEAMWIDTHS = 0.05
_CERTAIN_CORRELATION = 0.9
# The ripple that may be left, as a share of the swing's, once the loss that the gyro predicts is removed.
_RESIDUE = 0.3
_SURE_STDS = 3.0
# An offset that no sway has shown may be anywhere, but it moves by less than this without the gyro's seeing.
_UNSEEN_MOVE_BEAMWIDTHS = 0.2
# While θ is this unsure, no fit has settled: the turning may be roll, or the gyro's scale wrong.
UNSURE_BEAMWIDTHS = 0.15
# Reading a member off its enum takes longer than all of a quiet second's tests.
_SWAY, _FAR_SWAY, _PATH_FADE, _MISALIGNED = Kind.SWAY, Kind.FAR_SWAY, Kind.PATH_FADE, Kind.MISALIGNED


def signs(causes: Causes, now: Summary, lean_deg: float, link: Link) -> list[Sign]:
    found: list[Sign] = []
    is_measured = now.valid and now.path_level_dbm is not None
    follows_imu = causes.correlation >= STRONG_CORRELATION
    # The flag lingers, and would make an event of one second in which roll was still taken for tilt.
    if causes.sway and (swing_db := now.loss_peak_db - now.loss_min_db) >= HARMFUL_DB / 2:
        is_shown = follows_imu or now.ripple_db < _RESIDUE * swing_db
        found.append((_SWAY, causes.sway_db, is_measured and is_shown and now.fits_pattern is not False))
    if causes.far_sway:
        found.append((_FAR_SWAY, causes.far_sway_db, is_measured and now.gyro_works and not follows_imu))
    if causes.path_fade:
        is_beyond_doubt = causes.path_fade_db > _doubt_db(now) + causes.far_sway_db
        found.append((_PATH_FADE, causes.path_fade_db, is_measured and now.gyro_works and is_beyond_doubt))
    if causes.misaligned:
        found.append((_MISALIGNED, now.offset_db, is_measured and _is_surely_off(now)))
    # The level follows this end's motion, though by the gyro that is too small: a wrong scale, say.
    is_understated = causes.far_sway and not causes.sway and causes.correlation >= _CERTAIN_CORRELATION
    if now.fits_pattern is False or is_understated:
        found.append((Kind.PATTERN_MISMATCH, 0.0, (is_measured or now.fault is not None) and follows_imu))
    if link.mast_height_m and link.hop_length_m:
        shift_deg = max(feed_shift_deg(link.mast_height_m, link.hop_length_m, lean_deg))
        if shift_deg >= _FEED_SHIFT_BEAMWIDTHS * now.beamwidth_deg:
            found.append((Kind.FEED_DISPLACEMENT, float(link.lobe.loss_db(shift_deg)), False))
    return found


def is_unproven(now: Summary) -> bool:
    """Whether a fault of the set-up may be all that this second shows. A fit that has settled rules that out,
    even while it leaves the direction open."""
    is_unsure = now.theta_std_deg > UNSURE_BEAMWIDTHS * now.beamwidth_deg
    return now.fault is not None or (now.status is SetUpStatus.LEARNING and is_unsure)


def may_hide_offset(causes: Causes, now: Summary) -> bool:
    """Whether what reads as the path's fade may be an offset that θ is too unsure to show."""
    return causes.path_fade_db >= HARMFUL_DB and _doubt_db(now) >= HARMFUL_DB / 2


def _doubt_db(now: Summary) -> float:
    """How much more this end's pointing would cost if θ were two standard errors larger."""
    std_deg = min(now.theta_std_deg, _UNSEEN_MOVE_BEAMWIDTHS * now.beamwidth_deg)
    return LOBE_DB * 4 * std_deg * (now.theta_rms_deg + std_deg) / now.beamwidth_deg**2


def _is_surely_off(now: Summary) -> bool:
    if now.aim is None or now.offset_az_deg is None or now.offset_el_deg is None:
        return now.offset_deg is not None and now.offset_deg > _SURE_STDS * now.theta_std_deg
    az_stds, el_stds = now.offset_az_deg / now.aim.az_std_deg, now.offset_el_deg / now.aim.el_std_deg
    return now.aim.knows_direction and az_stds * az_stds + el_stds * el_stds > _SURE_STDS**2
