"""The command that shows a simulated fleet."""

import os
from typing import Annotated

import typer

from swaywatch.cli import options as o
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.topics import DEFAULT_PREFIX

app = typer.Typer()


@app.command()
def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="End after this long.")] = None,
    port: o.Port = 8000,
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Go through this broker.")] = None,
    prefix: o.Prefix = DEFAULT_PREFIX,
    radios_only: Annotated[
        bool,
        typer.Option("--radios-only", help="Only send the fleet to Kafka, for services that run elsewhere."),
    ] = False,
) -> None:
    """Run a simulated fleet through every service, with the live page and /metrics on 127.0.0.1."""
    if radios_only:
        # Only here, or the plain demo would write to any cluster that the shell happens to name.
        _send_radios(kafka or os.environ.get("SWAYWATCH_KAFKA"), prefix, seconds)
    else:
        from swaywatch.cli.demo import run_demo

        o.run_async(run_demo(seconds, port, o.broker(kafka, prefix) if kafka else None))


def _send_radios(kafka: str | None, prefix: str, seconds: float | None) -> None:
    from swaywatch.cli.daemon import run_until_signal
    from swaywatch.standalone.radios import send_to_kafka

    if not kafka:
        raise InputError("--radios-only needs --kafka or SWAYWATCH_KAFKA")
    run_until_signal("demo-radios", o.LogLevel.INFO, send_to_kafka(o.broker(kafka, prefix), seconds))
