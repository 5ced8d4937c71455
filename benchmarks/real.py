"""What real links cost, beside release 0.1.0's ideal one: `python -m benchmarks.real [FIGURE...]`.

The last line is JSON.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import uvloop

from benchmarks import calm, mix, sizing, stage
from benchmarks.sizing import Cost
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.messages.batches import START, decode_batch
from swaywatch.shared.messages.topics import Topic
from tests.support.processes import COMMAND, flags
from tools import first_release
from tools.kafka_broker import free_port, running_cluster

LINKS = 1500
AT_LEAST = {"field_vs_release": 1.3, "fleet_vs_release": 3.5}
AT_MOST = {"swaying_bytes_per_s": 12_000, "calm_bytes_per_s": 1_500}
_NEEDS = {
    "field_vs_release": (mix.IDEAL, mix.FIELD),
    "fleet_vs_release": (mix.IDEAL, mix.FLEET),
    "swaying_bytes_per_s": (mix.FIELD,),
    "calm_bytes_per_s": (mix.CALM,),
}
# A link's last seconds close only with its next frame, and some links start late.
_OPEN_S = 6
_SNAPSHOT_TAKES_S = 0.3
_LEAST_VALID_SHARE = 0.97
# On a busy machine the played radios may stall for so long that ingest takes it for a silence.
_ATTEMPTS = 2


def measure(
    played: mix.Mix, links: int, command: tuple[str, ...], broker: Broker, folder: Path
) -> Cost | None:
    """The broker's data are in `folder`. None if many links lost θ, which changes their costs."""
    # The traffic is millions of objects, which a collection would stop to walk.
    with stage.no_collection():
        traffic = mix.traffic(played, links)
        create = [*command, "topics", "create", *flags(broker), "--partitions", str(stage.PARTITIONS)]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL)
        settings = ["--compression", broker.compression] if played.is_real else []
        with stage.running_services(broker, folder, command, *settings) as services:
            cost, from_ms = uvloop.run(_play(played, links, traffic, broker, services, folder))
    seconds = [
        row
        for _, record in uvloop.run(stage.read_since(broker, Topic.THETA_SUMMARY, from_ms))
        for _, row in decode_batch(Topic.THETA_SUMMARY, record.value, START)
    ]
    valid = sum(row.valid and row.epoch == 0 for row in seconds) / len(seconds)
    full = sum(row.samples for row in seconds) / len(seconds) / 75 - 1 / 3
    print(f"{links} links, {played.name}: {full:.0%} of seconds at 100 Hz and not 25; {valid:.0%} valid")
    for unit, parts in (("µs", cost.cpu_us), ("bytes", cost.stored_bytes)):
        said = ", ".join(f"{name} {value:.0f}" for name, value in parts.items() if value >= 0.5)
        print(f"  {sum(parts.values()):.0f} {unit} a link-second: {said}", flush=True)
    return cost if valid >= _LEAST_VALID_SHARE else None


async def _play(
    played: mix.Mix, links: int, traffic: mix.Traffic, broker: Broker, services: stage.Services, folder: Path
) -> tuple[Cost, float]:
    readings: list[tuple[float, dict[str, float], Counter[str]]] = []

    def read() -> None:
        readings.append((1000 * time.time(), stage.cpu_s(services), _stored_bytes(folder, broker)))

    async with open_publisher(broker) as publisher:
        await publisher.register(played.inventory(links))
        for second, records in enumerate(traffic.head_start):
            await publisher.send(records)
            await stage.wait_for_causes(services, links * (second - _OPEN_S))
        await stage.play(broker, traffic.slices, read)
        for records in traffic.statuses:
            await publisher.write(Topic.RADIO_STATUS, records)
    # A service that has fallen behind must be charged for all of its work.
    await stage.wait_for_causes(services, traffic.closed_seconds)
    # That last turn may have begun a snapshot, which would be counted with only a part of its bytes.
    await asyncio.sleep(_SNAPSHOT_TAKES_S)
    read()
    (from_ms, before_s, before_bytes), (to_ms, after_s, after_bytes) = readings
    count = links * mix.MEASURED_S
    cpu_us = {name: 1e6 * (after_s[name] - before_s[name]) / count for name in services}
    stored = {topic: size / count for topic, size in (after_bytes - before_bytes).most_common()}
    for topic in (Topic(f"{name}-state") for name in services):
        # The measured time may hold one snapshot more or less than its share.
        written = await stage.read_since(broker, topic, from_ms)
        snapshots = sum(r.time_ms <= to_ms and (r.key or b"").endswith(b"/0") for _, r in written)
        stored[topic] *= stage.PARTITIONS / snapshots
    return Cost(cpu_us, stored), from_ms


def _stored_bytes(folder: Path, broker: Broker) -> Counter[str]:
    """The broker's own segment files: compressed or not, with the headers of records and batches."""
    sizes = Counter[str]()
    for segment in folder.glob(f"*.data/{broker.prefix}*/*.log"):
        sizes[segment.parent.name.removeprefix(broker.prefix).rpartition("-")[0]] += segment.stat().st_size
    return sizes


def costs(mixes: Collection[mix.Mix], links: int) -> dict[mix.Mix, Cost]:
    found, port = {}, free_port()
    # Compaction would take old snapshots out of the count.
    with running_cluster([port], settings={"log.cleaner.backoff.ms": 86_400_000}) as cluster:
        for played in mixes:
            command = [COMMAND] if played.is_real else first_release.unpack(cluster.folder)
            if not command:
                sys.exit(f"The baseline is commit {first_release.COMMIT}, which this clone lacks.")
            subprocess.run([*command, "compile"], check=True, stdout=subprocess.DEVNULL)
            for attempt in range(_ATTEMPTS):
                broker = Broker(cluster.servers, f"{played.name}{attempt}.", compression=played.compression)
                if cost := measure(played, links, tuple(command), broker, cluster.folder):
                    found[played] = cost
                    break
            else:
                sys.exit("Too many links lost θ or started afresh. Is the machine busy?")
    return found


def figures(names: Collection[str] = tuple(_NEEDS), links: int = LINKS) -> dict[str, float]:
    found = costs(dict.fromkeys(played for name in names for played in _NEEDS[name]), links)
    result: dict[str, float] = {}
    if release := found.get(mix.IDEAL):
        result |= {
            "release_links_per_core": 1e6 / release.all_cpu_us,
            "release_bytes_per_s": release.all_bytes,
        }
        for played in (played for played in (mix.FIELD, mix.FLEET) if played in found):
            result[f"{played.name}_links_per_core"] = 1e6 / found[played].all_cpu_us
            result[f"{played.name}_vs_release"] = release.all_cpu_us / found[played].all_cpu_us
    if storm := found.get(mix.FIELD):
        result["swaying_bytes_per_s"] = storm.all_bytes
    if still := found.get(mix.CALM):
        result |= {
            "calm_bytes_per_s": still.advised_bytes,
            "calm_bytes_per_s_default_snapshots": still.all_bytes,
        }
    if storm and (usual := found.get(mix.FLEET)):
        with ThreadPoolExecutor() as pool:
            (_, calm_bytes), (_, swaying_bytes) = pool.map(calm.http_rates, (True, False))
        print(f"Sizing, for a usual day / a storm:\n{sizing.table(usual, storm, calm_bytes, swaying_bytes)}")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FIGURE", help=f"Of {', '.join(_NEEDS)}; or else all.")
    about = "In each fleet, the baseline's too. Beyond 2,500 some send the same, which flatters compression."
    parser.add_argument("--links", type=int, default=LINKS, help=about)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(_NEEDS):
        parser.error(f"no figure {min(unknown)!r}")
    found = figures(arguments.names or _NEEDS, arguments.links)
    print(json.dumps({name: round(value, 2) for name, value in found.items()}))


if __name__ == "__main__":
    main()
