"""The command. One thread reads the sensor into the spool, and another empties it."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from threading import Thread

from swaywatch_agent import clocks, iio, settings
from swaywatch_agent.holding import Holding, recover
from swaywatch_agent.intake import Intake
from swaywatch_agent.lines import Lines
from swaywatch_agent.notes import log
from swaywatch_agent.samples import InputError, Sample
from swaywatch_agent.sender import Sender
from swaywatch_agent.spool import Spool
from swaywatch_agent.streams import is_pipe, open_serial, read_pipe, read_stream
from swaywatch_agent.witmotion import WitMotion

_USUAL_RATE_HZ = 100
# For the request under way, so that a stop seldom leaves anything to be sent twice.
_FINISH_S = 2.0


def main() -> None:
    given = settings.parser().parse_args()
    logging.basicConfig(format="%(name)s: %(message)s", level=logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(given)
    except KeyboardInterrupt:
        pass
    except (InputError, OSError) as problem:
        log.error("%s", problem)
        sys.exit(2 if isinstance(problem, InputError) else 1)


def _run(given: argparse.Namespace) -> None:
    settings.check(given)
    transport = settings.transport(given)
    spool = Spool(settings.spool_path(given), given.link, round(given.spool_mb * 1e6))
    sender = Sender(spool, given.link, transport, given.fast)
    finished: Future[None] = Future()
    thread = Thread(target=_send, args=(sender, finished), daemon=True)
    thread.start()
    try:
        with _way_in(given, spool) as (append, intake):
            try:
                for samples in _source(given, spool.newest(), intake):
                    append(samples)
                    if finished.done():
                        break
            except InputError:
                # Or the next run would meet the same bad reading.
                intake.clear()
                raise
        sender.input_ended.set()
        if given.serial and not finished.done():
            # It may be back at once, and must not then wait for the end of an outage.
            thread.join(_FINISH_S)
            raise OSError(f"{given.serial} has gone")
        finished.result()
    finally:
        sender.stopping.set()
        thread.join(_FINISH_S)
        spool.close()
        if sender.sent or len(spool):
            log.info("sent %d samples; %d wait in the spool", sender.sent, len(spool))


@contextmanager
def _way_in(
    given: argparse.Namespace, spool: Spool
) -> Iterator[tuple[Callable[[Sequence[Sample]], None], Intake]]:
    """What takes the samples, and the intake that keeps their bytes until it has."""
    held, intake = (Path(f"{settings.spool_path(given)}.{ending}") for ending in ("held", "intake"))
    if given.thin_calm:
        with closing(Holding(held, given.link, spool, given.thin_calm)) as holding:
            yield holding.append, Intake(intake, holding.held, given.link)
    else:
        recover(held, given.link, spool)
        yield spool.append, Intake(intake, spool, given.link)


def _send(sender: Sender, finished: Future[None]) -> None:
    try:
        sender.run()
        finished.set_result(None)
    except Exception as problem:
        finished.set_exception(problem)


def _source(given: argparse.Namespace, before: Sample | None, intake: Intake) -> Iterator[list[Sample]]:
    rate_hz, is_monotonic = given.rate, False
    if given.iio is not None:
        devices = iio.find_devices(given.iio_root, given.iio)
        asked_hz = rate_hz or _USUAL_RATE_HZ
        files = iio.open_devices(given.iio_root, devices, asked_hz, given.iio_trigger, given.finest_range)
        arrivals = iio.read_devices(files, intake)
        # A chip need not run at the rate that it was asked for.
        rate_hz, is_monotonic = None, devices[0].has_time
    else:
        name = str(given.serial or "standard input")
        file = open_serial(given.serial, given.baud) if given.serial else sys.stdin.fileno()
        if given.serial or os.isatty(file):
            log.info("reading %s", name)
        lines = partial(Lines, name, given.columns, given.with_level, starts_midway=bool(given.serial))
        if is_pipe(file) and not given.witmotion:
            arrivals = read_pipe(file, lines, intake)
        else:
            arrivals = read_stream(file, (WitMotion(name) if given.witmotion else lines()).feed)
    # A recording that is played is read in bursts, with pauses of the agent's own making.
    arrivals = clocks.without_strays(clocks.counted(arrivals, rate_hz, shows_pauses=not given.play))
    if given.play:
        return clocks.played(arrivals, given.start)
    stamper = clocks.Stamper(is_monotonic, is_live=bool(given.serial), before=before)
    return (stamper.stamp(*arrival) for arrival in arrivals)
