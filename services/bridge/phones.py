"""Turns each phone's pushes into frames, in the order of their numbers.

A push holds more samples than ingest can put back in order. So one that has overtaken another waits here.
"""

import asyncio
import logging
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from swaywatch.services.bridge.routing import Records, check_allowed
from swaywatch.services.bridge.sensor_logger import (
    Push,
    Readings,
    feels_gravity,
    gyro_of,
    joined,
    shown_sign,
    whole_samples,
)
from swaywatch.shared.messages.links import check_id
from swaywatch.shared.messages.radio import MAX_FRAME_SAMPLES, encode_frames

# With a push each second, this keeps a phone that has lost one short of ingest's silence, of 3 s.
HOLD_S = 1.5
_MOST_HELD, _MOST_RECORDINGS = 32, 4096
# A sensor may miss a recording's first pushes while it starts.
_PUSHES_TO_START = 3

_NO_GYRO = "Nothing can be used without the gyro. Turn on Gyroscope, and record again."
_NO_GRAVITY = "Without gravity, left and right are unknown. Turn on Accelerometer and Gravity."
_NO_SIGN = (
    "This phone does not show which way is up, so left and right are unknown. Turn on the uncalibrated "
    "accelerometer, or add iphone=standardised or iphone=unstandardised to the URL, to match "
    "Standardise Units & Frames."
)

_log = logging.getLogger(__name__)


@dataclass
class _Recording:
    link: str
    boot: int
    sign: int | None = None
    next_number: int = 0
    last_us: int = 0
    pushes: int = 0
    is_advised: bool = False
    latest: dict[str, Readings] = field(default_factory=dict)
    held: dict[int, Push] = field(default_factory=dict)
    timer: asyncio.TimerHandle | None = None

    def release(self, skips_gaps: bool) -> Records:
        records = []
        while self.held and (skips_gaps or min(self.held) <= self.next_number):
            records += self._records(self.held.pop(min(self.held)))
        return records

    def _records(self, push: Push) -> Records:
        is_new, self.next_number = push.number >= self.next_number, max(self.next_number, push.number + 1)
        gyro = gyro_of(push.sensors)
        if gyro and gyro.time_us[-1] <= self.last_us:
            if not is_new:
                return []
            # The phone's clock has been set back.
            self.boot, self.last_us = zlib.crc32(str(push.number).encode(), self.boot), 0
        for name, readings in push.sensors.items():
            self.latest[name] = joined(self.latest.get(name), readings)
        if not gyro:
            return []
        samples = whole_samples(gyro, self.latest, self.sign)
        samples = samples.rows(int(gyro.time_us.searchsorted(self.last_us, "right")), len(gyro.time_us))
        self.last_us = int(gyro.time_us[-1])
        return [(self.link, one) for one in encode_frames(self.link, self.boot, samples, MAX_FRAME_SAMPLES)]

    def lack(self) -> str | None:
        if self.pushes < _PUSHES_TO_START:
            return None
        if not gyro_of(self.latest):
            return _NO_GYRO
        return _NO_GRAVITY if not feels_gravity(self.latest) else None if self.sign else _NO_SIGN


class Phones:
    def __init__(self, submit: Callable[[Records], object]) -> None:
        """`submit` gets what has waited in vain."""
        self._submit = submit
        self._recordings: dict[tuple[str, int], _Recording] = {}

    def take(
        self, push: Push, link: str | None, allowed: Collection[str] | None, told_sign: int | None = None
    ) -> tuple[Records, str | None]:
        """What is now due, to be submitted at once; and, once in a recording, what its user should change."""
        link = link or (next(iter(allowed)) if allowed and len(allowed) == 1 else push.device)
        check_allowed(check_id(link), allowed)
        if push.is_test:
            return [], None
        recording = self._recording(link, push)
        recording.sign = shown_sign(push) or recording.sign or told_sign
        recording.held[push.number] = push
        recording.pushes += 1
        records = recording.release(skips_gaps=len(recording.held) > _MOST_HELD)
        if recording.timer and (records or not recording.held):
            recording.timer.cancel()
            recording.timer = None
        if recording.held and not recording.timer:
            recording.timer = asyncio.get_running_loop().call_later(HOLD_S, self._give_up, recording)
        if recording.is_advised or recording.held or not (advice := recording.lack()):
            return records, None
        recording.is_advised = True
        _log.warning("a phone: %s", advice, extra={"link": link})
        return records, advice

    def flush(self) -> Records:
        return [record for each in self._recordings.values() for record in each.release(skips_gaps=True)]

    def _recording(self, link: str, push: Push) -> _Recording:
        # It comes from the push alone, so that a bridge which restarts carries on in the same epoch.
        boot = zlib.crc32(f"{push.device}/{push.session}".encode())
        # The one heard last goes to the end.
        recording = self._recordings.pop((link, boot), None) or _Recording(link, boot)
        self._recordings[link, boot] = recording
        if len(self._recordings) > _MOST_RECORDINGS:
            del self._recordings[next(iter(self._recordings))]
        return recording

    def _give_up(self, recording: _Recording) -> None:
        recording.timer = None
        if records := recording.release(skips_gaps=True):
            self._submit(records)
