"""A recording as a first real link would give it, and the error of the θ that the page then gets.

`python -m benchmarks.first_link [FOLDER ...]` plays each folder in real time: its IMU through the real agent,
and its level from net-snmp's agent, which the collector polls. It does so through `serve` and through Kafka
at once. A folder holds recording.csv, truth.csv and antenna.csv, as `swaywatch simulate` writes them.
"""

import argparse
import contextlib
import itertools
import json
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from tests.support.processes import COMMAND, NAMES, get, wait_for
from tests.support.snmp import COMMUNITY, Snmpd, siklu, wavence
from tools.kafka_broker import free_port, running_broker

_PROVING = Path(__file__).parents[2] / "shared" / "proving" / "cases"
# By the step of the level, in dB.
RADIOS: dict[float, tuple[str, Any]] = {0.1: ("nokia-wavence", wavence), 1.0: ("siklu-etherhaul", siklu)}
_AGENT = str(Path(sys.executable).with_name("swaywatch-agent"))
# For the agents to start in, and for the last samples to come through.
_LEAD_S = 4
_ASK_EVERY_S = 2

Start = Callable[..., "subprocess.Popen[bytes]"]


class Case:
    def __init__(self, folder: Path) -> None:
        self.name, self.antenna = folder.name, (folder / "antenna.csv").resolve()
        self.recording, self.truth = (
            pl.read_csv(next(folder.glob(f"{name}.csv*")), infer_schema_length=None)
            for name in ("recording", "truth")
        )
        self.first_s = float(self.recording["time_s"][0])
        self.length_s = float(self.recording["time_s"][-1]) - self.first_s
        pattern = pl.read_csv(self.antenna).filter(pl.col("angle_deg") >= 0)
        self.beamwidth_deg = 2 * float(np.interp(3, (-pattern["gain_db"]).cum_max(), pattern["angle_deg"]))

    def levels(self) -> tuple[pl.Series, pl.Series]:
        """Seconds from the first sample, and the level that a far end of fixed power would give."""
        rows = self.recording.drop_nulls("rssi_dbm")
        rise_db = 0 * rows["rssi_dbm"]
        if "tx_power_dbm" in rows.columns:
            rise_db = (rows["tx_power_dbm"] - rows["tx_power_dbm"][0]).fill_null(0)
        return rows["time_s"] - self.first_s, rows["rssi_dbm"] - rise_db


@dataclass
class Run:
    """One case, with one kind of radio, one way."""

    case: Case
    step_db: float
    way: str
    snmpd: Snmpd
    page_port: int = 0
    traces: list[pl.DataFrame] = field(default_factory=list)

    @property
    def link(self) -> str:
        return f"{self.case.name} {self.step_db:g} dB"

    def ask_the_page(self) -> None:
        last = self.traces[-1].row(-1, named=True) if self.traces else None
        since = {"after_s": last["time_s"], "epoch": last["epoch"]} if last else {}
        status, body = get(self.page_port, "/api/v1/link/theta?" + urlencode({"id": self.link, **since}))
        if status == 200 and (trace := json.loads(body))["columns"]["time_s"]:
            names = ("time_s", "theta_deg", "theta_std_deg", "valid")
            rows = pl.DataFrame({name: np.array(trace["columns"][name], float) for name in names})
            self.traces.append(rows.with_columns(epoch=trace["epoch"]))

    def score(self, start_s: float, after_s: float) -> dict[str, Any]:
        """As the proving cases are scored: on the valid rows, in percent of the beamwidth."""
        case, named = self.case, {"case": self.case.name, "step_db": self.step_db, "way": self.way}
        if not self.traces:
            return named | {"rows": 0.0}
        # Before the IMU starts and after it ends, the levels make rows of their own.
        shown = pl.concat(self.traces).filter(
            pl.col("time_s").is_between(start_s, start_s + case.length_s + 1e-3)
        )
        epochs = shown.filter(pl.col("time_s") >= start_s + 1)["epoch"].n_unique()
        late = shown.filter(pl.col("time_s") >= start_s + after_s)
        valid = late.filter(pl.col("valid") == 1)
        figures = {"rows": len(shown) / len(case.recording), "valid": len(valid) / max(len(late), 1)}
        if len(valid):
            truth_deg = np.interp(
                valid["time_s"] - start_s + case.first_s, *case.truth["time_s", "theta_deg"]
            )
            error_deg, std_deg = valid["theta_deg"].to_numpy() - truth_deg, valid["theta_std_deg"].to_numpy()
            rms_deg = np.sqrt(np.mean(error_deg**2))
            figures |= {
                "rms_deg": rms_deg,
                "angle%": 100 * rms_deg / case.beamwidth_deg,
                "std%": 100 * np.median(std_deg) / case.beamwidth_deg,
                "in2std": np.mean(np.abs(error_deg) <= 2 * std_deg),
            }
        return named | {"epochs": epochs} | {name: round(float(x), 3) for name, x in figures.items()}


@contextlib.contextmanager
def _processes(folder: Path) -> Iterator[Start]:
    started: list[subprocess.Popen[bytes]] = []

    def start(*command: object, stdin: Any = None) -> "subprocess.Popen[bytes]":
        started.append(subprocess.Popen(list(map(str, command)), stdin=stdin, stderr=log, cwd=folder))
        return started[-1]

    with (folder / "log").open("wb") as log:
        try:
            yield start
        except Exception as problem:
            problem.add_note((folder / "log").read_text()[-4000:])
            raise
        finally:
            for process in started:
                process.kill()
                process.wait()


def _listen(start: Start, commands: Sequence[Sequence[object]]) -> list[int]:
    """Each on a port of its own. Returns the ports when all are ready."""
    ports = [free_port() for _ in commands]
    processes = [
        start(COMMAND, *command, "--port", port) for command, port in zip(commands, ports, strict=True)
    ]

    def are_ready() -> bool:
        if ended := [process.args for process in processes if process.poll() is not None]:
            raise RuntimeError(f"{ended} has ended")
        return all(get(port, "/readyz")[0] == 200 for port in ports)

    wait_for(are_ready, "the services", within_s=600)
    return ports


def _with_serve(stack: contextlib.ExitStack, start: Start, sheet: Path) -> tuple[int, int]:
    """The ports of the frames and of the page."""
    flags = ["--inventory", sheet, "--data", "data", "--tokens-file", "token", "--snmp-file", "snmp.toml"]
    (port,) = _listen(start, [["serve", *flags]])
    return port, port


def _with_kafka(stack: contextlib.ExitStack, start: Start, sheet: Path) -> tuple[int, int]:
    stack.enter_context(running_broker(port := free_port()))
    kafka = ["--kafka", f"127.0.0.1:{port}"]
    for command in (["topics", "create", "--partitions", "1"], ["inventory", "import", str(sheet)]):
        subprocess.run([COMMAND, *command, *kafka], check=True, stdout=subprocess.DEVNULL)
    commands = [["bridge", "--tokens-file", "token"], ["live"], ["collect", "--snmp-file", "snmp.toml"]]
    commands += [["run", name] for name in NAMES]
    bridge, live, *_ = _listen(start, [command + kafka for command in commands])
    return bridge, live


WAYS = {"serve": _with_serve, "kafka": _with_kafka}


def play(
    cases: list[Case], ways: Sequence[str], steps_db: Sequence[float], poll_s: float, after_s: float
) -> list[dict[str, Any]]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "token").write_text(secrets.token_hex(16))
        (folder / "snmp.toml").write_text(f'community = "{COMMUNITY}"\n')
        runs = []
        for case, step_db, way in itertools.product(cases, steps_db, ways):
            snmpd = Snmpd(folder, RADIOS[step_db][1](case.levels()[1][0]))
            runs.append(Run(case, step_db, way, stack.enter_context(snmpd)))
        start, frame_ports = stack.enter_context(_processes(folder)), {}
        for way in ways:
            own = [run for run in runs if run.way == way]
            rows = [(r.link, str(r.case.antenna), RADIOS[r.step_db][0], r.snmpd.address, poll_s) for r in own]
            sheet = pl.DataFrame(rows, ["link", "pattern", "radio", "snmp_address", "poll_s"], orient="row")
            sheet.write_csv(folder / f"{way}.csv")
            frame_ports[way], page_port = WAYS[way](stack, start, folder / f"{way}.csv")
            print(f"Through {way}: http://127.0.0.1:{page_port}/", file=sys.stderr, flush=True)
            for run in own:
                run.page_port = page_port

        start_s = round(time.time()) + _LEAD_S + len(runs)
        for number, run in enumerate(runs):
            run.snmpd.play(*run.case.levels(), start_s, RADIOS[run.step_db][1])
            run.case.recording.write_csv(played := folder / f"{number}.csv")
            flags = ["--link", run.link, "--url", f"http://127.0.0.1:{frame_ports[run.way]}"]
            flags += ["--token-file", "token", "--spool", f"{number}.spool", "--spool-mb", "2"]
            start(_AGENT, *flags, "--play", "--start", start_s, stdin=stack.enter_context(played.open()))
        end_s = start_s + max(case.length_s for case in cases) + _LEAD_S
        while time.time() < end_s:
            time.sleep(_ASK_EVERY_S)
            for run in runs:
                run.ask_the_page()
        return [run.score(start_s, after_s) for run in runs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folders", nargs="*", type=Path, help="Default: two proving cases beside the checkout"
    )
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    parser.add_argument("--steps-db", nargs="+", type=float, choices=RADIOS, default=list(RADIOS))
    parser.add_argument("--poll-s", type=float, default=0.2)
    parser.add_argument("--after-s", type=float, default=60, help="Earlier rows are not scored")
    flags = parser.parse_args()
    folders = flags.folders or [_PROVING / "measured-imu", _PROVING / "wind"]
    if lacking := [folder for folder in folders if not (folder / "antenna.csv").exists()]:
        parser.error(f"{lacking[0]} is no recording's folder; `swaywatch simulate wind --out DIR` makes one")
    scores = play(list(map(Case, folders)), flags.ways, flags.steps_db, flags.poll_s, flags.after_s)
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=120, tbl_hide_column_data_types=True):
        print(pl.DataFrame(scores))
    print(json.dumps(scores))


if __name__ == "__main__":
    main()
