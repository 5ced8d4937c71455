"""A live fleet through real service processes, with a supervisor that restarts whatever exits."""

import asyncio
import signal
import threading
import time

from swaywatch.shared.kafka.admin import create_topics
from swaywatch.shared.kafka.publisher import open_publisher
from tests.chaos.ledger import assert_nothing_lost
from tests.chaos.radios import LINKS, Radios
from tests.support.processes import NAMES, ServiceProcess, get, wait_for

PARTITIONS = 3
_OUTPUT = {"ingest": "samples", "features": "params", "estimator": "theta", "correlate": "causes"}


class Storm:
    def __init__(self, broker, folder):
        self.broker, self._folder = broker, folder
        self.services, self.radios = [], Radios(broker)
        self._supervising = threading.Lock()
        self._ended = threading.Event()

    def begin(self, snapshot_s=2):
        async def prepare():
            await create_topics(self.broker, PARTITIONS, None, 1)
            async with open_publisher(self.broker) as publisher:
                await publisher.register(LINKS)

        asyncio.run(prepare())
        self._snapshot_s = snapshot_s
        for service in [self.add(name) for name in NAMES]:
            service.wait_ready()
        threading.Thread(target=self._supervise, daemon=True).start()
        self.radios.start()
        self.run_for(10)

    def add(self, name):
        self.services.append(
            ServiceProcess(name, self.broker, self._folder, "--snapshot-s", self._snapshot_s)
        )
        return self.services[-1]

    def named(self, name):
        return next(service for service in self.services if service.name == name)

    def remove(self, service, how=signal.SIGTERM):
        with self._supervising:
            self.services.remove(service)
        service.process.send_signal(how)
        return service.process.wait(60)

    def kill(self, service):
        with self._supervising:
            service.kill()
            service.start()

    def run_for(self, seconds):
        """Of the radios' time."""
        until = self.radios.seconds + seconds
        wait_for(lambda: self.radios.seconds >= until, "the radios to send", 120 + seconds)

    def wait_working(self, service):
        series = f'swaywatch_items_total{{topic="{_OUTPUT[service.name]}"}}'
        wait_for(lambda: service.metric(series), f"{service.name} to write again", 120)

    def settle(self):
        """Stops the radios, and compares everything once the services have caught up."""
        self.radios.stopping.set()
        self.radios.join(120)
        deadline_s = time.monotonic() + 60
        while True:
            # Long enough for ingest to declare every radio silent.
            time.sleep(5)
            try:
                duplicates = assert_nothing_lost(self.broker)
            except AssertionError:
                if time.monotonic() > deadline_s:
                    raise
            else:
                wait_for(
                    lambda: all(get(s.port, "/healthz")[0] == 200 for s in self.services), "all to be alive"
                )
                return duplicates

    def end(self):
        self._ended.set()
        self.radios.stopping.set()
        with self._supervising:
            for service in self.services:
                service.kill()

    def _supervise(self):
        while not self._ended.wait(0.5):
            with self._supervising:
                for service in self.services:
                    if service.process.poll() is not None and not self._ended.is_set():
                        service.start()
