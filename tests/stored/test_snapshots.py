"""The snapshots of every release still open, and the services go on from them.

`python -m tests.stored.test_snapshots` adds the next release's sample. Never replace a released one.
"""

import gzip
from pathlib import Path

import msgspec
import pytest

from swaywatch.shared.errors import LogError
from swaywatch.shared.messages.models import Model
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.partition import Partition
from tests.support.streams import memory_log, radio, rms, stretch

SAMPLES = sorted(Path(__file__).parent.glob("snapshots-*.msgpack.gz"))
# Long enough for the two-axis search to have run several times on a filter that it did not start.
CUT_S, END_S = 25, 90
RADIOS = {
    model: radio(model, "partly-balanced", END_S, 100, model=model, hop="h") for model in map(str, Model)
}


def play(log, start_s, stop_s):
    for second in range(start_s, stop_s):
        for _, records in RADIOS.values():
            log.append(Topic.RAW, records[second][1])
        log.run()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_services_go_on_from_a_stored_snapshot_without_warming_up(sample):
    saved = msgspec.msgpack.decode(gzip.decompress(sample.read_bytes()))
    log, results = memory_log({})
    log.partitions = {name: Partition(old.service, 0, saved[name]) for name, old in log.partitions.items()}
    for partition in log.partitions.values():
        log.next_offsets.update(partition.offsets)

    play(log, CUT_S, END_S)

    truth_deg = stretch("partly-balanced", END_S)[1].truth["theta_deg"][100 * CUT_S :]
    for model in RADIOS:
        assert results.theta(model)["valid"].min() == 1
        errors_deg = results.theta(model)["theta_deg"].to_numpy() - truth_deg
        assert max(map(rms, errors_deg.reshape(-1, 500))) < 0.02 * 4.6
    assert [row.sway for row in results[Topic.CAUSES]] == [True] * 2 * (END_S - CUT_S)


def test_a_snapshot_of_a_later_format_stops_the_service():
    log, _ = memory_log({})
    service = log.partitions["ingest"].service
    later = msgspec.msgpack.encode({"v": service.format.version + 1, "cursors": {}, "state": None})
    with pytest.raises(LogError, match="upgrade"):
        Partition(service, 0, later)


if __name__ == "__main__":
    log, _ = memory_log({name: link for links, _ in RADIOS.values() for name, link in links.items()})
    play(log, 0, CUT_S)
    states = {name: partition.save() for name, partition in log.partitions.items()}
    sample = Path(__file__).with_name(f"snapshots-{len(SAMPLES) + 1}.msgpack.gz")
    sample.write_bytes(gzip.compress(msgspec.msgpack.encode(states), mtime=0))
