"""`swaywatch topics resume`: the way on when retention has passed a snapshot.

One service cannot skip alone, because the next joins its outputs by position. So all four start the
partition afresh, from the oldest raw record that one of them still needs and the broker still has.
"""

from aiokafka import TopicPartition

from swaywatch.api._pipeline import SERVICES
from swaywatch.services.ingest.state import IngestState
from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka.admin import check_topics
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.claim import Claim, LostPlaceError, restore
from swaywatch.shared.kafka.reader import Reader
from swaywatch.shared.kafka.saver import write_snapshot
from swaywatch.shared.messages.topics import INVENTORY, MAY_BE_MISSING, Topic
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.snapshots import Snapshot

# More than any link can have begun since ingest's last snapshot, so that no epoch is used twice.
_EPOCHS_SKIPPED = 1_000


async def resume_partitions(broker: Broker) -> None:
    count = await check_topics(broker)
    async with broker.admin() as admin:
        for service in SERVICES:
            (reply,) = await admin.describe_consumer_groups([broker.prefix + service.name])
            if reply.groups[0][5]:
                raise LogError(
                    f"{service.name} is running, or was in the last seconds; stop all four services first"
                )
    async with broker.consumer() as consumer:
        reader = Reader(consumer)
        lost = [number for number in range(count) if await _is_lost(broker, reader, number)]
        for number in lost:
            offset = await _start_afresh(broker, reader, number)
            print(f"Partition {number} starts afresh from raw offset {offset}.")
    print(f"{count - len(lost)} of {count} partitions can go on from their snapshots, and were not touched.")


async def _is_lost(broker: Broker, reader: Reader, number: int) -> bool:
    try:
        for service in SERVICES:
            await restore(broker, service, [number], reader)
    except LostPlaceError:
        return True
    return False


async def _start_afresh(broker: Broker, reader: Reader, number: int) -> int:
    topics = {
        topic for service in SERVICES for topic in (*service.inputs, service.state_topic)
    } - MAY_BE_MISSING
    places = {topic: TopicPartition(broker.name(topic), number) for topic in topics}
    starts, ends = await reader.starts(places.values()), await reader.ends(places.values())
    old = []
    for service in SERVICES:
        stored = places[service.state_topic]
        old.append(
            Claim(broker, service, number, await reader.snapshot(stored, starts[stored], ends[stored]))
        )
    needed = min(
        old[0].fetched[Topic.RAW], *(c.partition.cursors[Topic.SAMPLES].seen[0] + 1 for c in old[1:])
    )
    raw_offset = min(max(needed, starts[places[Topic.RAW]]), ends[places[Topic.RAW]])

    async with broker.producer() as producer:
        # The lost snapshot is what marks the partition as lost, so an interrupted run is safe to repeat
        # only if every service that can still go on is replaced first.
        for claim in sorted(
            old,
            key=lambda claim: any(
                claim.fetched[t] < starts[places[t]] for t in claim.places if t not in INVENTORY
            ),
        ):
            service = claim.partition.service
            fresh = Partition(service, number)
            for topic, cursor in fresh.cursors.items():
                if topic not in INVENTORY:
                    cursor.offset = raw_offset if topic == Topic.RAW else ends[places[topic]]
            if isinstance(claim.partition.state, IngestState):
                fresh.state = _without_radios(claim.partition.state)
            for slot in (0, 1):
                await write_snapshot(
                    producer, broker.name(service.state_topic), number, Snapshot(slot, fresh.save())
                )
    return raw_offset


def _without_radios(state: IngestState) -> IngestState:
    epochs = dict.fromkeys(state.inventory, -1) | state.last_epochs
    epochs |= {radio.link: radio.sequencer.epoch for radio in state.radios.values()}
    return IngestState(last_epochs={link: epoch + _EPOCHS_SKIPPED for link, epoch in epochs.items()})
