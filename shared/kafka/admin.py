"""Creates the topics, and checks what the services rely on."""

import asyncio
from collections import Counter
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from swaywatch.shared.errors import InputError, LogError
from swaywatch.shared.kafka.broker import MAX_RECORD_BYTES, Broker
from swaywatch.shared.messages.topics import FROM_DEVICES, INVENTORY, MAY_BE_MISSING, Topic

DEFAULT_PARTITIONS = 12

_HOUR_MS = 3_600_000
_STATE = {topic for topic in Topic if topic.endswith(("-state", "-table"))}
_KEPT_A_MONTH = {Topic.EVENTS, Topic.DEAD_LETTER, Topic.MAST_HEALTH, Topic.LEVEL_LABELS}


def _required(topic: Topic) -> dict[str, str]:
    """With any other value, results would be lost or wrong."""
    config = {"cleanup.policy": "compact" if topic in _STATE or topic in INVENTORY else "delete"}
    if topic in FROM_DEVICES:
        config["message.timestamp.type"] = "LogAppendTime"
    return config


def _advised(topic: Topic, retention_hours: float, replicas: int) -> dict[str, str]:
    config = {"min.insync.replicas": min(2, max(replicas - 1, 1))}
    if topic in _STATE:
        # Only closed segments are compacted.
        config |= {"segment.ms": _HOUR_MS // 6, "segment.bytes": 64 << 20}
    elif topic not in INVENTORY:
        hours = max(retention_hours, 30 * 24) if topic in _KEPT_A_MONTH else retention_hours
        config |= {"retention.ms": round(hours * _HOUR_MS), "segment.ms": round(hours * _HOUR_MS / 4)}
    if topic not in (*FROM_DEVICES, *INVENTORY):
        config["max.message.bytes"] = MAX_RECORD_BYTES
    return {name: str(value) for name, value in config.items()}


async def create_topics(
    broker: Broker, partitions: int | None, replicas: int | None, retention_hours: float
) -> tuple[list[str], int]:
    """Creates those that are missing and changes none. Returns their names and the partition count."""
    async with broker.admin() as admin:
        counts = await _partition_counts(admin, broker)
        partitions = partitions or _commonest(counts) or DEFAULT_PARTITIONS
        _check_counts(broker, counts, partitions)
        await _check_configs(admin, broker, list(counts))
        brokers = len((await admin.describe_cluster())["brokers"])
        replicas = replicas or min(brokers, 3)
        if replicas > brokers:
            raise InputError(f"--replicas is {replicas}, but the cluster has {brokers} brokers")
        missing = [
            NewTopic(
                broker.name(topic),
                partitions,
                replicas,
                topic_configs=_required(topic) | _advised(topic, retention_hours, replicas),
            )
            for topic in Topic
            if topic not in counts
        ]
        if missing:
            await _create(admin, broker, missing)
    return [topic.name for topic in missing], partitions


async def check_topics(broker: Broker, *needed: Topic) -> int:
    """The partition count, if all topics are there and agree on it. Of MAY_BE_MISSING, only the `needed`."""
    async with broker.admin() as admin:
        counts = await _partition_counts(admin, broker)
    if missing := [t for t in Topic if t not in counts and (t in needed or t not in MAY_BE_MISSING)]:
        raise LogError(f"topic {broker.name(missing[0])} does not exist; run `swaywatch topics create`")
    _check_counts(broker, counts, _commonest(counts))
    return _commonest(counts)


async def has_topic(broker: Broker, topic: Topic) -> bool:
    async with broker.admin() as admin:
        return topic in await _partition_counts(admin, broker)


async def _create(admin: Any, broker: Broker, topics: list[NewTopic]) -> None:
    for name, code, message in (await admin.create_topics(topics)).topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            raise LogError(f"topic {name} cannot be created: {message or for_code(code).__name__}")
    # The controller answers before the brokers have heard of the topics.
    for _ in range(150):
        if len(await _partition_counts(admin, broker)) == len(Topic):
            return
        await asyncio.sleep(0.2)
    raise LogError("the topics were created, but the brokers do not list them")


async def _partition_counts(admin: Any, broker: Broker) -> dict[Topic, int]:
    # Asking for a topic by name would make a broker with auto.create.topics.enable create it.
    found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {topic: found[broker.name(topic)] for topic in Topic if found.get(broker.name(topic))}


def _commonest(counts: dict[Topic, int]) -> int:
    return Counter(counts.values()).most_common(1)[0][0] if counts else 0


def _check_counts(broker: Broker, counts: dict[Topic, int], partitions: int) -> None:
    for topic, count in counts.items():
        if count != partitions:
            raise InputError(
                f"topic {broker.name(topic)} has {count} partitions, not {partitions}; "
                "a link must have the same partition in every topic"
            )


async def _check_configs(admin: Any, broker: Broker, topics: list[Topic]) -> None:
    by_name = {broker.name(topic): topic for topic in topics}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in by_name]
    for response in await admin.describe_configs(resources) if resources else ():
        for *_, name, entries in response.resources:
            required = _required(by_name[name])
            for key, value, *_ in entries:
                if required.get(key, value) != value:
                    raise InputError(f"topic {name} has {key}={value}; it needs {required[key]}")
