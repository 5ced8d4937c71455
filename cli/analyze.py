"""`swaywatch analyze`: streams a recording through the services into files."""

import sys
from pathlib import Path

import msgspec
from rich.console import Console
from rich.progress import Progress

from swaywatch.api._analysis import LINK_ID
from swaywatch.api._pipeline import run_samples
from swaywatch.api._verdict import Findings
from swaywatch.cli.outputs import append_csv, staged
from swaywatch.cli.report.overview import Overview
from swaywatch.cli.report.page import render_report
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.tables import seconds_table, theta_table
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.recordings.files import Recording


def analyze_file(path: Path, link: Link, out: Path) -> None:
    recording, findings, overview = Recording(path), Findings(), Overview()
    console = Console(stderr=True)
    with (
        staged(out) as folder,
        Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        task = bar.add_task("Analysing", total=1)
        for turn in run_samples({LINK_ID: (link, recording)}):
            findings.add(turn)
            overview.add(turn)
            if thetas := turn.items[Topic.THETA]:
                append_csv(folder / "theta.csv", theta_table(thetas))
            append_csv(folder / "seconds.csv", seconds_table(turn.items[Topic.CAUSES]))
            bar.update(task, completed=recording.progress)
        overview.finish()
        notes = recording.notes + findings.notes()
        (folder / "events.json").write_bytes(
            msgspec.json.format(msgspec.json.encode(findings.events)) + b"\n"
        )
        (folder / "report.html").write_bytes(render_report(path.name, link, findings, overview, notes))
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    print(findings.verdict())
    print(f"Report: {out / 'report.html'}")
