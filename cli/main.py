"""The commands and their flags. Each imports its work only when it runs, so that `--help` is quick."""

import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from swaywatch.cli import options as o
from swaywatch.cli.config import load_config
from swaywatch.shared.errors import InputError, LogError
from swaywatch.shared.messages.topics import DEFAULT_PREFIX, Topic

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
topics = typer.Typer(no_args_is_help=True, help="Manage the Kafka topics.", rich_markup_mode=None)
app.add_typer(topics, name="topics")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"swaywatch {version('swaywatch')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Pointing error and fade causes of microwave dishes, from each radio's IMU and RSSI."""


@app.command()
def analyze(
    recording: o.RecordingFile,
    out: o.OutFolder,
    antenna: o.Antenna = None,
    diameter_m: o.Diameter = None,
    frequency_ghz: o.Frequency = None,
    vertical_antenna: o.VerticalAntenna = None,
    facing: o.Facing = None,
    model: o.ModelName = o.DEFAULT_MODEL,
    mast_height_m: o.MastHeight = None,
    hop_length_m: o.HopLength = None,
    far: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="The far end's, on the same clock.")
    ] = None,
    far_antenna: Annotated[Path | None, typer.Option(metavar="PATTERN", help="If it differs.")] = None,
) -> None:
    """Write θ, the causes of fades, the events and a report for one recording."""
    from swaywatch.cli.analyze import analyze_file

    mast = {"mast_height_m": mast_height_m, "hop_length_m": hop_length_m}
    link = o.link_from_flags(
        antenna, diameter_m, frequency_ghz, vertical_antenna, model=model, facing=facing, **mast
    )
    analyze_file(recording, link, far, far_antenna, out)


@app.command()
def simulate(
    scenario: Annotated[str, typer.Argument(help="A wrong name lists them all.")] = "sway-in-rain",
    out: o.OutFolder = Path("simulated"),
    seconds: Annotated[float, typer.Option(help="The recording's length.")] = 120,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 0,
    far_end: Annotated[bool, typer.Option("--far-end", help="The radio at the hop's other end.")] = False,
) -> None:
    """Write a simulated recording, its truth and its antenna pattern."""
    from swaywatch.api._simulation import simulate_in_parts
    from swaywatch.cli.simulate import simulate_files

    simulate_files(simulate_in_parts(scenario, seconds, seed, far_end), out)


@app.command()
def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="End after this long.")] = None,
    port: o.Port = 8000,
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Go through this broker.")] = None,
    prefix: o.Prefix = DEFAULT_PREFIX,
) -> None:
    """Run a simulated fleet through every service, with a page and /metrics on 127.0.0.1."""
    from swaywatch.cli.demo import run_demo

    o.run_async(run_demo(seconds, port, o.broker(kafka, prefix) if kafka else None))


@topics.command()
def create(
    kafka: o.Kafka,
    partitions: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="Default: as the existing topics, or 12.")
    ] = None,
    replicas: Annotated[
        int | None, typer.Option(min=1, help="Default: one for each broker, up to 3.")
    ] = None,
    retention_hours: Annotated[float, typer.Option(min=0.1, max=1e6, help="For samples and results.")] = 24,
    prefix: o.Prefix = DEFAULT_PREFIX,
) -> None:
    """Create the topics that are missing, and check the others."""
    from swaywatch.shared.kafka.admin import create_topics

    made, count = o.run_async(create_topics(o.broker(kafka, prefix), partitions, replicas, retention_hours))
    print(f"{len(made)} topics created, {len(Topic) - len(made)} already in order; {count} partitions each.")


@topics.command()
def resume(kafka: o.Kafka, prefix: o.Prefix = DEFAULT_PREFIX) -> None:
    """With all services stopped: start afresh the partitions whose snapshots retention has passed."""
    from swaywatch.cli.resume import resume_partitions

    o.run_async(resume_partitions(o.broker(kafka, prefix)))


@app.command("compile")
def compile_kernels() -> None:
    """Compile the filters now, as when building an image, so that no later start has to."""
    from swaywatch.api import analyze, simulate
    from swaywatch.api._pipeline import load_all_kernels
    from swaywatch.shared.kernels import cache_folder, is_cached

    load_all_kernels()
    made = simulate("balanced", seconds=2)
    analyze(made.recording, made.antenna, model="single-axis")
    if not is_cached():
        raise InputError(f"{cache_folder()} cannot be written to; set SWAYWATCH_KERNEL_CACHE")
    print(f"The compiled filters are in {cache_folder()}")


@app.command()
def run(
    service: Annotated[o.ServiceName, typer.Argument(help="Which one.")],
    kafka: o.Kafka,
    port: o.Port = 8000,
    bind: Annotated[str, o.setting("bind", "The address that HTTP listens on.")] = "127.0.0.1",
    advertise: Annotated[
        str | None, o.setting("advertise", "The host at which other replicas reach this one.")
    ] = None,
    prefix: o.Prefix = DEFAULT_PREFIX,
    snapshot_s: Annotated[float, o.setting("snapshot_s", "Seconds between snapshots.", min=0.1)] = 15,
    max_link_series: Annotated[int, o.setting("max_link_series", "Most links on /metrics.", min=0)] = 2000,
    log_level: Annotated[o.LogLevel, o.setting("log_level", "The least that is logged.")] = o.LogLevel.INFO,
    config: Annotated[
        Path | None,
        o.setting("config", "A TOML file of these settings.", callback=load_config, is_eager=True),
    ] = None,
) -> None:
    """Run one service until SIGTERM. A flag beats the environment, which beats the file."""
    from swaywatch.cli.run import run_service
    from swaywatch.shared.kafka.app import Listen

    listen = Listen.on(bind, port, advertise)
    run_service(service, o.broker(kafka, prefix), listen, snapshot_s, max_link_series, log_level)


@app.command()
def publish(
    recording: o.RecordingFile,
    link: Annotated[str, typer.Option(metavar="ID", help="The link's id.")],
    kafka: o.Kafka,
    antenna: o.Antenna = None,
    diameter_m: o.Diameter = None,
    frequency_ghz: o.Frequency = None,
    vertical_antenna: o.VerticalAntenna = None,
    facing: o.Facing = None,
    model: o.ModelName = o.DEFAULT_MODEL,
    mast_height_m: o.MastHeight = None,
    hop_length_m: o.HopLength = None,
    hop: Annotated[
        str | None, typer.Option(metavar="ID", help="The same for both ends, to pair them.")
    ] = None,
    speed: Annotated[float | None, typer.Option(min=0.01, help="Times real time. Default: at once.")] = None,
    prefix: o.Prefix = DEFAULT_PREFIX,
) -> None:
    """Register a link and send a recording as its radio would."""
    from swaywatch.cli.publish import publish_file

    more = {
        "model": model,
        "facing": facing,
        "hop": hop,
        "mast_height_m": mast_height_m,
        "hop_length_m": hop_length_m,
    }
    settings = o.link_from_flags(antenna, diameter_m, frequency_ghz, vertical_antenna, **more)
    o.run_async(publish_file(recording, link, settings, o.broker(kafka, prefix), speed))


@app.command()
def tail(
    topic: Annotated[str, typer.Argument(help="theta, theta-summary, causes, events, dead-letter, …")],
    kafka: o.Kafka,
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with the oldest record.")] = False,
    idle_exit: Annotated[float | None, typer.Option(min=0, help="End after this many quiet seconds.")] = None,
    prefix: o.Prefix = DEFAULT_PREFIX,
) -> None:
    """Print a topic as JSON lines, each item once."""
    from swaywatch.cli.tail import tail_topic

    o.run_async(tail_topic(topic, o.broker(kafka, prefix), from_start, idle_exit))


def main() -> None:
    """Exits 2 for bad input, and 1 for a broker or a disk that fails."""
    # The matrices are tiny, so a pool of BLAS threads only burns CPU waiting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (InputError, LogError, OSError) as problem:
        print(f"swaywatch: {problem}", file=sys.stderr)
        sys.exit(2 if isinstance(problem, InputError) else 1)
