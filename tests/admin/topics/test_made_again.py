"""An offset is no identity: topics that are made again, lose tombstones or gain partitions."""

import asyncio
import json
import subprocess
import sys

import msgspec
import pytest

from swaywatch.admin.inventory.refused import Backlog
from swaywatch.admin.inventory.store import read_links
from swaywatch.admin.resume import resume_partitions
from swaywatch.client import AsyncClient
from swaywatch.offline.pipeline.driver import SERVICES
from swaywatch.services.adapt.app import serve_advice
from swaywatch.services.collect.app import serve_collector
from swaywatch.services.live.feed import feed
from swaywatch.services.live.fleet import Fleet
from swaywatch.services.triage.step import SERVICE as TRIAGE
from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka import subscriber, watch
from swaywatch.shared.kafka.admin import has_topic
from swaywatch.shared.kafka.broker import partition_of
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.kafka.subscriber import open_subscription
from swaywatch.shared.kafka.watch import TopicChangedError
from swaywatch.shared.messages.batches import decode_batch, encode_batch
from swaywatch.shared.messages.samples import Frame, Settings
from swaywatch.shared.messages.topics import INVENTORY, TOPICS_OF, Topic
from tests.admin.topics.site import INGEST, Site, until
from tests.client.blocks import LINK, NOW_S, block
from tests.support.processes import get
from tests.support.streams import radio
from tools import first_release
from tools.kafka_broker import free_port

STATES = [service.state_topic for service in SERVICES]
OLD_SUBSCRIBER = """
import sys
sys.path.insert(0, sys.argv[1])
from swaywatch.client import Client
with Client(sys.argv[2], prefix=sys.argv[3]) as client:
    print("ready", flush=True)
    for estimate in client:
        print(estimate.epoch, round(estimate.time_s, 2), flush=True)
"""


def inventory(worker):
    return {
        link: item.planned_level_dbm
        for task in worker._tasks.values()
        for link, item in task.partition.state.inventory.items()
    }


async def play(site, seconds, total):
    """Until `total` seconds have closed in all."""
    await site.send(*radio("a", "balanced", seconds, per_frame=50))
    async with site.running():
        return await site.wait_for(Topic.CAUSES, lambda rows: len(rows) >= total)


async def test_the_first_releases_client_hears_all_through_each_loss(broker, tmp_path):
    if first_release.unpack(tmp_path) is None:
        pytest.skip(f"commit {first_release.COMMIT} is not in this clone")
    site, heard = await Site(broker, set(Topic)).create(), []
    command = sys.executable, "-c", OLD_SUBSCRIBER, tmp_path, broker.servers, broker.prefix
    old = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)

    async def hear(last_s):
        async with asyncio.timeout(60):
            while (line := (await old.stdout.readline()).split())[1] != b"%.2f" % last_s:
                pass
        heard.append(int(line[0]))

    try:
        assert await old.stdout.readline() == b"ready\n"
        await play(site, 3, 3)
        await hear(2.99)
        # Each new `raw` is longer than the last, so no offset gives it away.
        for lost, seconds, total, cause in (
            ([Topic.RAW], 8, 11, "raw was made again"),
            ([Topic.RAW, Topic.SAMPLES, *STATES], 13, 24, "ingest-state holds no snapshot"),
        ):
            await site.remake(*lost)
            await site.send(*radio("a", "balanced", seconds, per_frame=50))
            assert cause in (failure := await site.failure())
            assert "swaywatch topics resume" in failure
            await resume_partitions(broker, False, print)
            async with site.running():
                rows = await site.wait_for(Topic.CAUSES, lambda rows, total=total: len(rows) >= total)
            await hear(seconds - 0.01)
    finally:
        old.kill()
        await old.wait()
    assert heard[0] < heard[1] < heard[2]
    expected = [(epoch, s) for epoch, seconds in zip(heard, (3, 8, 13), strict=True) for s in range(seconds)]
    assert [(row.epoch, row.second) for row in rows] == expected


async def test_a_lost_snapshot_repeats_nothing_and_closes_what_was_open(broker):
    site, (links, records) = await Site(broker).create(), radio("a", "balanced", 4, per_frame=50)
    await site.send(links, records[:5])
    async with site.running(INGEST):
        await site.wait_for(Topic.SAMPLES, lambda items: len(items) >= 6)
    await site.remake(Topic.INGEST_STATE)
    assert "holds no snapshot" in await site.failure()
    await resume_partitions(broker, False, print)
    await site.send(records=records[5:])
    async with site.running():
        rows = await site.wait_for(Topic.THETA_SUMMARY, lambda rows: len(rows) >= 5)
    assert [(row.epoch > 0, row.second, row.samples) for row in rows] == [
        *((False, 0, 100), (False, 1, 100), (False, 2, 50)),
        *((True, 2, 50), (True, 3, 100)),
    ]


async def test_resume_all_outranks_what_subscribers_saw_of_a_loss_that_left_no_trace(broker):
    site = await Site(broker).create()
    await site.send(*radio("a", "balanced", 1, per_frame=50))
    async with site.running(INGEST):
        _, before, *_ = await site.wait_for(Topic.SAMPLES, lambda items: len(items) >= 3)
    seen = decode_batch(Topic.SAMPLES, (await site.records(Topic.SAMPLES))[-1].value)[-1][0]
    await site.remake(Topic.RAW, Topic.SAMPLES, *STATES)
    await resume_partitions(broker, True, print)
    await site.send(*radio("a", "balanced", 1, per_frame=50))
    async with site.running(INGEST):
        _, after, *_ = await site.wait_for(Topic.SAMPLES, lambda items: len(items) >= 3)
    first = (await site.records(Topic.SAMPLES))[0].value
    assert decode_batch(Topic.SAMPLES, first, seen) == decode_batch(Topic.SAMPLES, first)
    assert after.epoch > before.epoch


async def test_results_from_before_a_first_snapshot_of_the_first_release_are_replayed(broker):
    site = await Site(broker).create()
    await site.send(*radio("a", "balanced", 1, per_frame=50))
    await site.send(records=[(None, encode_batch(Topic.SAMPLES, []))], topic=Topic.SAMPLES)
    async with site.running(INGEST):
        items = await site.wait_for(Topic.SAMPLES, lambda items: len(items) >= 3)
    assert [item.epoch for item in items if type(item) is Frame] == [0, 0]


async def test_a_running_service_stops_when_its_input_is_made_again_or_stays_away(broker, monkeypatch):
    site = await Site(broker).create()
    assert "samples was made again" in await site.failure(SERVICES[1], lambda: site.remake(Topic.SAMPLES))
    monkeypatch.setattr(watch, "_MISSING_FOR_S", 1)
    assert "raw does not exist" in await site.failure(INGEST, lambda: site.delete(Topic.RAW))
    # The broker makes a topic for any client that asks for it and allows that.
    assert not await has_topic(broker, Topic.RAW)


async def test_a_running_service_saves_again_when_its_state_topic_is_made_again(broker):
    site = await Site(broker).create()
    async with site.running(INGEST):
        await site.remake(Topic.INGEST_STATE)
        await until(lambda: site.records(Topic.INGEST_STATE), "a snapshot")


async def test_unknown_links_of_a_new_raw_topic_can_be_replayed_too(broker):
    site = await Site(broker).create()
    for count, name in enumerate("ab", 1):
        await site.send(records=radio(name, "balanced", 1, per_frame=100)[1])
        async with site.running(INGEST):

            async def has_letter(count=count):
                return len(await site.records(Topic.DEAD_LETTER)) == count

            await until(has_letter, "a letter")
        await site.remake(Topic.RAW)
        await resume_partitions(broker, False, print)
    assert [json.loads(record.value)["offset"] for record in await site.records(Topic.DEAD_LETTER)] == [0, 0]
    assert [refused.link async for refused in Backlog(broker, await read_links(broker))] == ["a", "b"]


@pytest.mark.parametrize("lost", [Topic.LEVELS, Topic.TRIAGE_STATE])
async def test_an_optional_service_goes_on_by_itself_and_its_readers_see_each_result_once(broker, lost):
    site = await Site(broker, TOPICS_OF["triage"]).create()
    for count, link in enumerate("ab", 1):
        poll = json.dumps({"link": link, "time_s": [600, 660, 720], "rsl_dbm": [-40, -40, -40]}).encode()
        await site.send(records=[(link, poll), (link, b"")], topic=Topic.LEVELS)
        async with site.running(TRIAGE):
            labels = await site.wait_for(Topic.LEVEL_LABELS, lambda items, count=count: len(items) >= count)
        await site.remake(lost)
    assert [label.link for label in labels] == ["a", "b"]


@pytest.mark.parametrize("is_running", [True, False])
async def test_a_new_inventory_replaces_the_old_one(broker, is_running):
    site, (links, records) = await Site(broker).create(), radio("kept", "balanced", 1, per_frame=50)
    await site.send(dict.fromkeys(("gone", "left", "kept"), LINK))
    await site.send(records=[("kept", b'{"planned_level_dbm": -38}')], topic=Topic.LINK_DETAILS)
    new = links | dict.fromkeys("wxyz", LINK)

    async def replace():
        await site.remake(*INVENTORY)
        await site.send(new)

    async def check(worker):
        await until(lambda: inventory(worker) == dict.fromkeys(new), "the new inventory")
        await site.send(records=records[1:])
        items = await site.wait_for(Topic.SAMPLES, lambda items: sum(type(i) is Frame for i in items) == 2)
        before, after = [item for item in items if type(item) is Settings]
        assert (before.settings, before.planned_level_dbm) == (LINK, -38)
        assert (after.settings, after.planned_level_dbm) == (links["kept"], None)
        assert before.version < after.version

    await site.send(records=records[:1])
    async with site.running(INGEST) as [worker]:
        await site.wait_for(Topic.SAMPLES, len)
        if is_running:
            await replace()
            return await check(worker)
    await replace()
    async with site.running(INGEST) as [worker]:
        await check(worker)


async def test_a_link_whose_tombstone_expired_meanwhile_is_removed(broker):
    site = await Site(broker).create()
    await site.send(dict.fromkeys(("gone", "kept"), LINK))
    async with site.running(INGEST) as [worker]:
        await until(lambda: len(inventory(worker)) == 2, "both links")
    eager = {"delete.retention.ms": "1", "segment.ms": "1", "min.cleanable.dirty.ratio": "0.0"}
    await site.configure(Topic.LINKS, {"cleanup.policy": "compact", **eager})
    await site.send(records=[("gone", None)], topic=Topic.LINKS)

    async def has_expired():
        await site.send({"busy": LINK})
        return b"gone" not in {record.key for record in await site.records(Topic.LINKS)}

    await until(has_expired, "compaction")
    async with site.running(INGEST) as [worker]:
        await until(lambda: inventory(worker).keys() == {"kept", "busy"}, "the link to go", 20)


@pytest.mark.parametrize("topic", [*INVENTORY, Topic.INGEST_STATE])
async def test_ingest_refuses_a_topic_that_is_not_compacted(broker, topic):
    site = await Site(broker, TOPICS_OF["ingest"] - {topic}).create()
    await site.make_by_hand(topic)
    assert await site.failure() == f"topic {broker.name(topic)} has cleanup.policy=delete; it needs compact"


async def test_added_partitions_stop_ingest_until_the_inventory_is_in_its_new_places(broker):
    site, (links, records) = await Site(broker).create(), radio("hill", "balanced", 1, per_frame=50)
    moved = partition_of("hill", 3)
    assert moved
    await site.send(links, records[:1])
    async with open_publisher(broker, Topic.RAW) as gateway:
        assert "now has 3 partitions, not 1" in await site.failure(INGEST, lambda: site.grow(3))
        await until(lambda: gateway._watch._failure, "the gateway to notice")
        with pytest.raises(TopicChangedError):
            await gateway.send(records[1:])
    assert "had 1 partitions and now have 3" in await site.failure()
    with pytest.raises(LogError, match="still has link 'hill' in its old one"):
        await resume_partitions(broker, False, print)
    await site.remake(*INVENTORY)
    await site.send(links, records[1:])
    await resume_partitions(broker, False, print)
    async with site.running(INGEST):
        _, frame, *_ = await until(lambda: site.items(Topic.SAMPLES, moved), "the link in its new partition")
    assert (frame.link, frame.epoch > 0) == ("hill", True)


@pytest.mark.parametrize("patience_s", [2, 0], ids=["a prompt broker", "a slow one"])
async def test_a_subscriber_reads_a_new_topic_whole_and_once(broker, monkeypatch, patience_s):
    monkeypatch.setattr(watch, "_ANSWER_WITHIN_S", patience_s)
    site, heard = await Site(broker, {Topic.THETA}).create(), []

    async def write(*offsets):
        batches = [(None, encode_batch(Topic.THETA, [((k, 0), block(k, epoch=k))])) for k in offsets]
        await site.send(records=batches, topic=Topic.THETA)

    async with open_subscription(broker, Topic.THETA) as thetas:
        await thetas.start(thetas.partitions, 0)
        # Longer than the last, shorter, and with positions that start again.
        for offsets in (1, 2), (3, 4, 5), (6,), (0, 7):
            await write(*offsets)
            async with asyncio.timeout(60):
                while offsets[-1] not in heard:
                    heard += [item.epoch for got in await thetas.fetch() for item in thetas.items(*got)]
            await site.remake(Topic.THETA)
            # A subscriber asks the broker only after this long a pause, and a script can be quicker.
            await asyncio.sleep(subscriber._PAUSE_S)
    assert heard == [1, 2, 3, 4, 5, 6, 0, 7]


async def test_the_client_forgets_the_links_of_an_old_inventory(broker):
    site, offsets = await Site(broker, {Topic.LINKS, Topic.THETA}).create(), iter(range(10_000))
    await site.send(dict.fromkeys(("hill", "vale"), LINK))

    async def hears(link):
        entry = (k := next(offsets), 0), block(NOW_S + k / 10, link=link)
        await site.send(records=[(None, encode_batch(Topic.THETA, [entry]))], topic=Topic.THETA)
        return client.latest(link)

    async with AsyncClient(broker.servers, prefix=broker.prefix, clock=lambda: NOW_S) as client:
        await until(lambda: hears("hill"), "the old link")
        await site.remake(Topic.LINKS)
        await site.send(dict.fromkeys(("new", "vale", "more"), msgspec.structs.replace(LINK, hop=None)))
        await until(lambda: hears("new"), "the new link")
        assert client.latest("hill") is None


async def test_live_adapt_and_collect_end_when_their_inventory_is_made_again(broker, tmp_path):
    site, fleet, ports = await Site(broker, set(Topic)).create(), Fleet(), (free_port(), free_port())
    (snmp_file := tmp_path / "snmp.toml").write_text('community = "public"')
    services = asyncio.gather(
        feed(fleet, broker),
        serve_advice(broker, "127.0.0.1", ports[0], None),
        serve_collector(broker, "127.0.0.1", ports[1], snmp_file),
        return_exceptions=True,
    )

    def are_ready():
        return fleet.is_ready and all(get(port, "/readyz")[0] == 200 for port in ports)

    await until(lambda: asyncio.to_thread(are_ready), "a start")
    await site.remake(*INVENTORY)
    expected = [
        f"topic {broker.name(topic)} was made again; a restart reads the inventory afresh"
        for topic in INVENTORY
    ]
    of_live, *of_others = map(str, await asyncio.wait_for(services, 60))
    # `live` follows both topics, and names whichever it sees first.
    assert of_live in expected
    assert of_others == expected
