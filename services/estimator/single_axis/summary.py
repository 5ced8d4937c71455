"""One second of θ in a few numbers."""

import msgspec
import numpy as np

from swaywatch.services.estimator.single_axis.filters import SingleAxis
from swaywatch.shared.antenna.lobe import MainLobe
from swaywatch.shared.arrays import Floats
from swaywatch.shared.messages.params import Evidence
from swaywatch.shared.messages.results import Summary

_KEPT = ("theta_std_deg", "valid", "pointing_loss_db", "path_level_dbm", "far_theta_deg")


class OpenSecond(msgspec.Struct):
    """Keeps the rows, since sums that grew frame by frame would round differently for other frames."""

    rows: bytearray = msgspec.field(default_factory=bytearray)

    def add(self, columns: dict[str, Floats], signed_deg: Floats) -> None:
        self.rows += np.column_stack([signed_deg, *(columns[name] for name in _KEPT)]).tobytes()

    def summarise(self, model: SingleAxis, lobe: MainLobe) -> Summary:
        rows = np.frombuffer(bytes(self.rows)).reshape(-1, 1 + len(_KEPT))
        signed_deg, std_deg, valid, loss_db, path_dbm, far_deg = rows.T
        path_dbm = path_dbm[~np.isnan(path_dbm)]
        params = model.params
        uses_gyro = model.follows_gyro and params.evidence != Evidence.DEFAULTS
        return Summary(
            link=params.link,
            epoch=params.epoch,
            second=params.second,
            samples=len(rows),
            valid=bool(valid.all()),
            theta_rms_deg=_short(np.sqrt(np.mean(signed_deg**2))),
            theta_peak_deg=_short(np.abs(signed_deg).max()),
            theta_std_deg=_short(std_deg.mean()),
            beamwidth_deg=_short(lobe.beamwidth_deg),
            loss_min_db=_short(loss_db.min()),
            loss_mean_db=_short(loss_db.mean()),
            loss_peak_db=_short(loss_db.max()),
            path_level_dbm=_short(path_dbm.mean()) if len(path_dbm) else None,
            far_theta_peak_deg=_short(far_deg.max()),
            gyro_works=model.turn.varies,
            axis=("x", "y", "z")[params.axis] if uses_gyro else None,
            swing_low_deg=_short(signed_deg.min()),
            swing_high_deg=_short(signed_deg.max()),
            offset_deg=None if model.offset_deg is None else _short(abs(model.offset_deg)),
            fits_pattern=params.swing.fits_pattern if params.swing else None,
        )


def _short(value: float) -> float:
    return round(float(value), 4)
