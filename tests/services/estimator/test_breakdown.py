"""A filter that has broken down, among others whose seconds end in the same record."""

import math

from swaywatch.services.estimator.two_axis.state import STATE
from swaywatch.shared.messages.results import Reason
from swaywatch.shared.messages.topics import Topic
from tests.support.streams import memory_log, radio

SECONDS, BREAKS_S = 30, 20
RADIOS = {name: radio(name, "balanced", SECONDS, per_frame=100) for name in "abc"}


def played(broken, turn_s):
    log, results = memory_log({name: links[name] for name, (links, _) in RADIOS.items()})
    for second in range(SECONDS):
        for _, records in RADIOS.values():
            log.append(Topic.RAW, records[second][1])
        if (second + 1) % turn_s == 0:
            log.run()
        for name in broken if second + 1 == BREAKS_S else ():
            log.partitions["estimator"].state.filters.row(name).view(STATE)["kalman"]["x"] = math.nan
    return results


def test_it_alone_starts_afresh_and_no_second_is_lost_whatever_the_batching():
    sound, slow, quick = played("", 10), played("b", 1), played("b", 10)
    assert [quick.of(name) for name in "abc"] == [sound.of("a"), slow.of("b"), sound.of("c")]
    rows = quick.of("b")[Topic.THETA_SUMMARY]
    assert [(row.second, row.samples) for row in rows] == [
        (row.second, row.samples) for row in sound.of("b")[Topic.THETA_SUMMARY]
    ]
    assert Reason.WARMING_UP in {row.reason for row in rows[BREAKS_S:]}
