"""The manual's table of ACLs is enough for each service, on a broker that denies all else."""

import asyncio
import re
from pathlib import Path

from aiokafka.conn import create_conn
from aiokafka.protocol.admin import CreateAclsRequest

from swaywatch.shared.kafka.admin import create_topics
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.messages.topics import Topic
from tests.support.processes import NAMES
from tests.support.streams import radio, read_results

MANUAL = Path(__file__).parents[2] / "docs" / "security.md"
# Kafka's own codes.
TOPIC, GROUP, LITERAL, PREFIXED, READ, WRITE, DESCRIBE, ALLOW = 2, 3, 3, 4, 3, 4, 8, 3


def documented(service):
    yield TOPIC, "", PREFIXED, DESCRIBE
    cells = re.search(rf"^\| `{service}` \|(.*)\|$", MANUAL.read_text(), re.MULTILINE)[1].split("|")
    for (kind, operation), cell in zip([(TOPIC, READ), (TOPIC, WRITE), (GROUP, READ)], cells, strict=True):
        for name in re.findall("`(.+?)`", cell):
            yield kind, name, LITERAL, operation


async def grant(broker):
    connection = await create_conn("127.0.0.1", int(broker.servers.rpartition(":")[2]))
    for user in NAMES:
        for kind, name, match, operation in documented(user):
            acl = (kind, broker.prefix + name, match, f"User:{user}", "*", operation, ALLOW)
            assert (await connection.send(CreateAclsRequest(*acl))).creation_responses[0][0] == 0
    connection.close()


def test_the_services_run_on_the_documented_acls(connect, start_service):
    broker = connect("PLAINTEXT", {}, prefix="acls.")
    links, records = radio("mast", "balanced", 15, hop="hop")

    async def prepare():
        await grant(broker)
        await create_topics(broker, 1, None, 1)
        async with open_publisher(broker) as publisher:
            await publisher.register(links)
            await publisher.send([*records, ("mast", b"no frame")])

    asyncio.run(prepare())
    services = []
    for name in NAMES:
        own = connect("SASL", {"SASL_MECHANISM": "SCRAM-SHA-256", "SASL_USERNAME": name}, broker.prefix)
        services.append(start_service(name, own, "--snapshot-s", 0.5))
    for service in services:
        service.wait_ready()
    # The last second closes only when ingest has written its ticks.
    results = asyncio.run(read_results(broker, lambda results: len(results[Topic.CAUSES]) == 15))
    assert (len(results[Topic.CAUSES]), len(results[Topic.DEAD_LETTER])) == (15, 1)
    for service in services:
        service.process.terminate()
    for service in services:
        assert service.process.wait() == 0, service.log_lines()
        assert "authoriz" not in str(service.log_lines()).lower()
