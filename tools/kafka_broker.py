"""Runs a real, empty Apache Kafka broker on 127.0.0.1, in the foreground: `make kafka PORT=9092`.

The jars come from Maven Central, in the version that kafka-pom.xml pins, and are kept in the user's
cache folder. Java and Maven are taken from the PATH, or else installed there with micromamba.
"""

import argparse
import base64
import fcntl
import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_POM = Path(__file__).with_name("kafka-pom.xml")
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "swaywatch"
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"


class BrokerError(RuntimeError):
    pass


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def java_command() -> list[str]:
    """Java with the broker's jars on its class path. The first call fetches what is missing."""
    _CACHE.mkdir(parents=True, exist_ok=True)
    with (_CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        jars = _CACHE / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
        if not jars.exists():
            partial = jars.with_suffix(".partial")
            goal = [_COPY_JARS, "-DincludeScope=runtime", f"-DoutputDirectory={partial}"]
            _run([_program("mvn"), "-q", "-B", "-f", str(_POM), *goal])
            partial.rename(jars)
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return [_program("java"), "-Xmx768m", "-XX:+UseSerialGC", quiet, "-cp", f"{jars}/*"]


def _program(name: str) -> str:
    found = shutil.which(name)
    if found and (name != "java" or _java_version(found) >= 17):
        return found
    own = _CACHE / "java"
    if not (own / "bin" / name).exists():
        if not shutil.which("micromamba"):
            raise BrokerError(
                "Kafka needs Java 17 or later and Maven. Install them (on Debian: apt install "
                "default-jre-headless maven), or install micromamba, which then fetches both without root"
            )
        _run(
            ["micromamba", "create", "-y", "-q", "-p", str(own), "-c", "conda-forge", "openjdk>=17", "maven"]
        )
    os.environ["JAVA_HOME"] = str(own / "lib" / "jvm")
    return str(own / "bin" / name)


def _java_version(java: str) -> int:
    found = re.search(
        r'version "(\d+)', subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    )
    return int(found[1]) if found else 0


def _run(command: list[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise BrokerError(f"{Path(command[0]).name} failed:\n{(result.stdout + result.stderr)[-3000:]}")


def _properties(folder: Path, port: int) -> dict[str, object]:
    controller = f"127.0.0.1:{free_port()}"
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://{controller}",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port}",
        "log.dirs": folder / "data",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 16 << 20,
    }


@contextmanager
def running_broker(port: int) -> Iterator[subprocess.Popen[bytes]]:
    """Yields once the broker answers. Afterwards it is gone, with its data."""
    java = java_command()
    if _listens(port):
        raise BrokerError(f"port {port} is in use")
    with tempfile.TemporaryDirectory(prefix="swaywatch-kafka-") as name:
        config, log = Path(name, "server.properties"), Path(name, "log")
        config.write_text("".join(f"{key}={value}\n" for key, value in _properties(Path(name), port).items()))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        _run([*java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "-c", str(config)])
        with log.open("wb") as output:
            process = subprocess.Popen([*java, "kafka.Kafka", str(config)], stdout=output, stderr=output)
        try:
            deadline_s = time.monotonic() + 120
            while not _listens(port):
                if process.poll() is not None or time.monotonic() > deadline_s:
                    raise BrokerError(f"the broker did not start:\n{log.read_text()[-3000:]}")
                time.sleep(0.2)
            yield process
        finally:
            process.kill()
            process.wait()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    port = parser.parse_args().port
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    try:
        with running_broker(port) as process:
            print(f"Kafka is ready on 127.0.0.1:{port}. Ctrl-C stops it and removes its data.", flush=True)
            sys.exit(f"the broker ended with status {process.wait()}")
    except BrokerError as problem:
        sys.exit(str(problem))


if __name__ == "__main__":
    main()
