"""Commands that prepare and run a service."""

from pathlib import Path
from typing import Annotated

import typer

from swaywatch.cli import options as o
from swaywatch.cli.config import load_config
from swaywatch.services.history.retention import DEFAULT_RETENTION, Retention
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.topics import DEFAULT_PREFIX

app = typer.Typer()


@app.command("compile")
def compile_kernels() -> None:
    """Compile the filters now, as when building an image, so that no later start has to."""
    from swaywatch.api import analyze, simulate
    from swaywatch.offline.pipeline.driver import load_all_kernels
    from swaywatch.shared.compiled import runs  # noqa: F401 (a kernel that only Kafka's worker imports)
    from swaywatch.shared.compiled.cache import cache_folder, is_writable

    if not is_writable(cache_folder()):
        raise InputError(f"{cache_folder()} cannot be written to; set SWAYWATCH_KERNEL_CACHE")
    load_all_kernels()
    made = simulate("balanced", seconds=2)
    analyze(made.recording, made.antenna, model="single-axis")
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
    compression: o.Codec = o.Compression.GZIP,
    snapshot_s: Annotated[float, o.setting("snapshot_s", "Seconds between snapshots.", min=0.1)] = 30,
    max_link_series: Annotated[int, o.setting("max_link_series", "Most links on /metrics.", min=0)] = 2000,
    log_level: Annotated[o.LogLevel, o.setting("log_level", "The least that is logged.")] = o.LogLevel.INFO,
    modem: Annotated[Path | None, o.setting("modem", "For adapt: the modem's description.")] = None,
    history: o.HistoryAt = "history",
    keep_seconds_days: o.SecondsDays = DEFAULT_RETENTION.seconds_days,
    keep_minutes_days: o.MinutesDays = DEFAULT_RETENTION.minutes_days,
    captures_mb: o.CapturesMb = DEFAULT_RETENTION.captures_mb,
    config: Annotated[
        Path | None,
        o.setting("config", "A TOML file of these settings.", callback=load_config, is_eager=True),
    ] = None,
) -> None:
    """Run one service until SIGTERM. A flag beats the environment, which beats the file."""
    if service is o.ServiceName.ADAPT:
        from swaywatch.cli.daemon import run_until_signal
        from swaywatch.services.adapt.app import serve_advice

        advising = serve_advice(o.broker(kafka, prefix, compression), bind, port, modem)
        run_until_signal(service, log_level, advising)
        return
    if service is o.ServiceName.HISTORY:
        from swaywatch.cli.daemon import run_until_signal
        from swaywatch.services.history.app import serve_history

        retention = Retention(keep_seconds_days, keep_minutes_days, captures_mb)
        writing = serve_history(o.broker(kafka, prefix, compression), bind, port, history or "", retention)
        run_until_signal(service, log_level, writing)
        return
    from swaywatch.cli.run import run_service
    from swaywatch.shared.kafka.app import Listen

    listen = Listen.on(bind, port, advertise)
    run_service(service, o.broker(kafka, prefix, compression), listen, snapshot_s, max_link_series, log_level)
