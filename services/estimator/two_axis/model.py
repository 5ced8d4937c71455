"""One link's two-axis filter, between the messages and the kernels."""

import msgspec

from swaywatch.services.estimator.aim import read_aim
from swaywatch.services.estimator.two_axis.seconds import apply_fit, begin_second, end_second, start_afresh
from swaywatch.services.estimator.two_axis.state import STATE
from swaywatch.shared.arrays import Octets
from swaywatch.shared.bulk.roster import Roster
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.params import TwoAxisParams
from swaywatch.shared.messages.results import AIM_FROM_DB, Reason, Summary

_REASONS = tuple(Reason)
_NO_CALM = 1.0, 0.0
# A sound pattern's loss is right to within these factors.
_LEAST_GAIN, _MOST_GAIN = 0.6, 1.6


def no_filters() -> Roster:
    return Roster(STATE.itemsize)


class TwoAxis(msgspec.Struct, tag="two-axis", gc=False):
    """Its `state` is the link's row in a roster, where `run_frames` finds it."""

    set_up_for: tuple[float, ...]  # the beam, and the axis that faces the far end

    @classmethod
    def start(cls, state: Octets, link: Link) -> "TwoAxis":
        start_afresh(state, _set_up(link))
        return cls(_set_up(link))

    def suits(self, link: Link) -> bool:
        return self.set_up_for == _set_up(link)

    def begin_second(self, state: Octets, p: TwoAxisParams, calm_deg: tuple[float, float] | None) -> None:
        given = (
            p.epoch, p.second, *(calm_deg or _NO_CALM), p.ready, *p.bias_dps, *p.bias_std_dps,
            p.angle_walk_var, *p.gravity_g, p.gravity_std_g, p.level_step_db,
        )  # fmt: skip
        if not begin_second(state, *given):
            start_afresh(state, self.set_up_for)
            begin_second(state, *given)
        if fit := p.mounting:
            apply_fit(state, fit.boresight, fit.doubt, fit.moving, fit.rolls, fit.pattern_gain)

    def summarise(self, state: Octets, link: str, epoch: int, second: int) -> Summary:
        samples, reason, dips, has_gyro, has_offset, has_level, gain, figures = end_second(state)
        fits = _LEAST_GAIN <= gain <= _MOST_GAIN if gain else None
        row = Summary(  # type: ignore[call-arg]
            link, epoch, second, samples, not reason, _REASONS[reason], has_gyro,
            *figures[:16], dips, fits, *figures[16:],  # type: ignore[arg-type]
        )  # fmt: skip
        if not has_offset:
            row.offset_deg = row.offset_az_deg = row.offset_el_deg = None
        if (row.offset_db >= AIM_FROM_DB or row.loss_min_db >= AIM_FROM_DB) and not reason:
            row.aim = read_aim(state, samples)
        if not has_level:
            row.level_min_dbm = row.path_level_dbm = row.path_peak_dbm = None
        return row


def _set_up(link: Link) -> tuple[float, ...]:
    return link.beam + (link.facing.vector if link.facing else (0.0, 0.0, 0.0))
