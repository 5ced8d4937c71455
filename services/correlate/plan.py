"""The level that a link is due: the planned one, or else the best that it has held for long.

The clear sky of `split` starts from whatever level it finds, and sinks, so a loss that lasts or was there
from the start would read as health. What that clear sky lacks of the due level is the shortfall. It is given
no cause, since it may be weather, an obstruction, or either dish.
"""

import math

from swaywatch.services.correlate.named import Named
from swaywatch.services.correlate.split import hundredths
from swaywatch.shared.compiled.kernels import Fields, inner
from swaywatch.shared.compiled.records import Record

# A mean in dB over this long is raised neither by multipath nor by a short error of θ.
_SHORTEST_S, _LONGEST_S = 60, 3600


class Best(Record):
    seconds: int
    mean_dbm: float
    dbm: float


FIRST_BEST = 0, 0.0, -math.inf


def raise_clear_sky(causes: Fields, by_db: float) -> None:
    """In place, for the Causes or the Named of a second that was measured."""
    causes.clear_sky_dbm = round(100 * (causes.clear_sky_dbm + by_db)) / 100
    causes.fade_db = round(100 * (causes.fade_db + by_db)) / 100
    causes.unexplained_db = round(100 * (causes.unexplained_db + by_db)) / 100
    causes.shortfall_db = round(100 * (causes.shortfall_db + by_db)) / 100


_raise_clear_sky = inner(raise_clear_sky)


@inner
def judge(best: Best, causes: Named, sky_dbm: float, most_dbm: float, planned_dbm: float) -> None:
    """Completes a second whose fade was taken against `sky_dbm`. With no plan, `planned_dbm` is NaN.

    `most_dbm` is the highest level that was received in it, with a proven offset's loss added, or infinite
    between two polls. No error of θ can raise it.
    """
    due_dbm = best.dbm if math.isnan(planned_dbm) else planned_dbm
    if most_dbm < math.inf:
        causes.held_dbm = hundredths(min(sky_dbm - causes.path_fade_db, most_dbm))
        best.seconds += best.seconds < _LONGEST_S
        best.mean_dbm += (causes.held_dbm - best.mean_dbm) / best.seconds
        if best.seconds >= _SHORTEST_S and best.mean_dbm > best.dbm:
            best.dbm = best.mean_dbm
    causes.clear_sky_dbm = hundredths(sky_dbm)
    if due_dbm > sky_dbm:
        _raise_clear_sky(causes, due_dbm - sky_dbm)
