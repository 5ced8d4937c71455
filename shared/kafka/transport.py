"""How records reach a worker and leave it. `direct` is one way; benchmarks/transports has two more."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from aiokafka import TopicPartition

from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.runtime.step import Record, Run

# Of a fetch. It sets a process's spare memory and its longest turn. A larger batch still comes whole.
FETCH_BYTES = 1_000_000
# A broker's limit on a record holds for a whole batch. A larger record goes alone.
BATCH_BYTES = 900_000

Values = dict[TopicPartition, list[bytes]]


class Fetched(NamedTuple):
    tp: TopicPartition
    offset: int  # that was asked for
    records: Run | list[Record]
    next_offset: int
    size: int  # in bytes, decompressed


class Fetcher(Protocol):
    def request(self, offsets: Mapping[TopicPartition, int], fast: Collection[TopicPartition] = ()) -> None:
        """Fetches these partitions from these offsets on, and no others.

        The records of the `fast` ones are not gathered, if the transport can vary that.
        """

    async def poll(self) -> list[Fetched]:
        """What has come; or, after a short wait, nothing. Some may answer an earlier `request`.

        Raises OffsetOutOfRangeError, since jumping over expired records would lose them without a word.
        """


class Sender(Protocol):
    async def send(self, records: Iterable[tuple[str, int, bytes]], key: bytes | None = None) -> Values:
        """Each is a topic, a partition and a value. Waits until all replicas in sync have them, in order.

        Returns a partition's values from the first batch that is too large for its topic.
        """


class Transport(Protocol):
    def open_fetcher(
        self, broker: Broker, topics: Collection[str], gather_ms: int
    ) -> AbstractAsyncContextManager[Fetcher]: ...

    def open_sender(self, broker: Broker) -> AbstractAsyncContextManager[Sender]: ...


def fetch_wait(gather_ms: int) -> tuple[int, int]:
    """Kafka's fetch.max.wait.ms and fetch.min.bytes. With 0, a broker answers as soon as it has a record."""
    # Brokers count compressed bytes, and samples unpack to twice as many.
    return (gather_ms, FETCH_BYTES * 3 // 8) if gather_ms else (100, 1)
