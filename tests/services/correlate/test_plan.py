"""A loss that outlasts the clear sky's memory."""

import math

import numba
import numpy as np
import pytest

from swaywatch.services.correlate.named import NAMED
from swaywatch.services.correlate.plan import FIRST_BEST, Best, judge
from swaywatch.shared.compiled.records import layout


def new_best():
    return np.rec.array([FIRST_BEST], layout(Best))[0]


_judge = numba.njit(lambda best, causes, *levels_dbm: judge(best, causes, *levels_dbm))


def judged(best, sky_dbm, planned_dbm=math.nan, most_dbm=0.0):
    _judge(best, causes := np.zeros(1, NAMED).view(np.recarray)[0], sky_dbm, most_dbm, float(planned_dbm))
    return causes


def test_a_loss_stays_when_the_clear_sky_has_sunk_to_it_until_it_is_undone_or_planned():
    best = new_best()
    for sky_dbm in [-40.0] * 600 + [-49.0] * 30_000:
        last = judged(best, sky_dbm)
    assert (last.clear_sky_dbm, last.fade_db, last.unexplained_db, last.shortfall_db) == (-40, 9, 9, 9)
    assert judged(best, -49.0, planned_dbm=-49).fade_db == judged(best, -40.0).fade_db == 0


def test_neither_an_upfade_nor_a_wrong_theta_becomes_the_best_level():
    best = new_best()
    for sky_dbm, most_dbm in [(-40.0, -40.0)] * 3600 + [(-35.0, -35.0)] * 60 + [(-20.0, -40.0)] * 3600:
        judged(best, sky_dbm, most_dbm=most_dbm)
    assert judged(best, -40.0).shortfall_db == pytest.approx(0, abs=0.1)
