"""`swaywatch publish`: plays a recording into the raw topic."""

import asyncio
import itertools
import secrets
import time
from pathlib import Path

from swaywatch.admin.allowance import Allowance
from swaywatch.cli.reading import NO_HINTS, Hints, print_notes
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.messages.channels import US_PER_S, Samples
from swaywatch.shared.messages.links import Link, check_id
from swaywatch.shared.messages.radio import encode_frame
from swaywatch.shared.recordings.files import Recording
from swaywatch.shared.recordings.frames import sent_frames

_FRAME_SAMPLES = 10
# A longer step is taken for a wild stamp or a clock that was set, and is not waited out.
_LONGEST_WAIT_S = 10.0


async def publish_file(
    path: Path, link_id: str, link: Link, broker: Broker, speed: float | None, hints: Hints = NO_HINTS
) -> None:
    check_id(link_id)
    recording = Recording(path, hints, link.beam.width_deg)
    _check_whole(recording, hints)
    blocks = iter(recording)
    first = next(blocks)
    # Each run is a reboot of the radio. Otherwise a second run's samples would be dropped as repeats.
    boot, count, pace, allowance = secrets.randbits(32), 0, _Pace(speed or 1), Allowance()
    async with open_publisher(broker) as publisher:
        await publisher.register({link_id: link})
        for block in itertools.chain([first], blocks):
            count += len(block.time_us)
            if not len(block.time_us):
                continue
            groups = sent_frames(link_id, boot, block, 100 if speed is None else _FRAME_SAMPLES)
            for frames in groups if speed else [[frame for group in groups for frame in group]]:
                if speed:
                    await pace.wait_for(frames[-1].samples)
                await asyncio.sleep(max([allowance.spend(f.samples, f.boot != boot) for f in frames]))
                await publisher.send((link_id, encode_frame(frame)) for frame in frames)
    print_notes(recording.notes)
    print(f"Sent {count} samples as link {link_id}.")


def _check_whole(recording: Recording, hints: Hints) -> None:
    """A fault late in the file must not leave half of it in the log. A pipe can be read only once."""
    # With a level log, all is read before the first block comes.
    for _ in recording if (recording.path.is_file() or recording.path.is_dir()) and not hints.rssi else ():
        pass


class _Pace:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._last: tuple[int, float] | None = None  # a sample's time, and when it was due

    async def wait_for(self, samples: Samples) -> None:
        time_us = int(samples.time_us[-1])
        last_us, due_s = self._last or (time_us, time.monotonic())
        step_s = (time_us - last_us) / US_PER_S
        due_s += step_s / self._speed if 0 < step_s <= _LONGEST_WAIT_S else 0
        self._last = time_us, due_s
        await asyncio.sleep(due_s - time.monotonic())
