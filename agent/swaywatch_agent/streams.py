"""Bytes from a serial port or standard input."""

import errno
import os
import select
import termios
from collections.abc import Callable, Iterator
from pathlib import Path

from swaywatch_agent.clocks import Arrival, monotonic_us
from swaywatch_agent.samples import InputError, Reading

# What has been read and not yet spooled dies with the process, so little is read at once.
_CHUNK_BYTES = 4096


def open_serial(path: Path, baud: int) -> int:
    """Raw, with eight bits, no parity and no flow control."""
    if baud <= 0 or (speed := getattr(termios, f"B{baud}", None)) is None:
        raise InputError(f"--baud {baud} is not a speed that Linux names")
    try:
        # It would otherwise wait for a modem's carrier.
        port = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        characters = termios.tcgetattr(port)[6]
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from None
    except termios.error:
        raise InputError(f"{path} is not a serial port") from None
    characters[termios.VMIN], characters[termios.VTIME] = 1, 0
    control = termios.CS8 | termios.CREAD | termios.CLOCAL
    termios.tcsetattr(port, termios.TCSANOW, [0, 0, control, 0, speed, speed, characters])
    os.set_blocking(port, True)
    return port


def read_stream(file: int, feed: Callable[[bytes], list[Reading]]) -> Iterator[Arrival]:
    """`feed` gets an empty chunk at the end."""
    while True:
        # A process that is killed while it waits in a read may still take what comes before it dies.
        select.select([file], [], [])
        try:
            chunk = os.read(file, _CHUNK_BYTES)
        except OSError as problem:
            if problem.errno != errno.EIO:
                raise
            chunk = b""  # a port that has hung up
        arrival_us = monotonic_us()
        if readings := feed(chunk):
            yield arrival_us, readings
        if not chunk:
            return
