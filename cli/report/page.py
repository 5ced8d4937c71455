"""Puts the report together: one file, with nothing to fetch."""

from datetime import UTC, datetime

from swaywatch.api._study import Study
from swaywatch.api._verdict import Findings
from swaywatch.cli.report.overview import Overview
from swaywatch.cli.report.plots import draw_all
from swaywatch.cli.report.set_up import set_up_facts
from swaywatch.cli.templates import render
from swaywatch.shared.antenna.lobe import fit_main_lobe
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.models import Model
from swaywatch.shared.messages.results import End
from swaywatch.shared.messages.words import SET_UP_WORDS

_MOST_EVENTS = 200
_PLACES = {End.NEAR: "this end", End.FAR: "far end", End.EITHER: "either end", End.PATH: "the path"}
# A clock that reads less than this, which is the year 2001, counts from the radio's start.
_DATES_FROM_S = 1e9


def render_report(name: str, link: Link, study: Study, overview: Overview) -> bytes:
    findings = study.findings
    plots = draw_all(overview, link, findings.has_level)
    worst = sorted(findings.events, key=lambda event: -event.peak_db * event.seconds)[:_MOST_EVENTS]
    events = sorted(
        ((overview.at_s(event.epoch, event.start_s), event) for event in worst), key=lambda e: e[0]
    )
    return render(
        "report.html",
        name=name,
        verdict=study.verdict(),
        facts=_facts(link, findings, overview),
        set_up=findings.set_up,
        set_up_words=SET_UP_WORDS,
        set_up_facts=set_up_facts(findings.set_up, study.level_clock, link),
        alignment=findings.alignment(),
        notes=study.notes(),
        events=[(_when(at_s, event.start_s), event) for at_s, event in events],
        places=_PLACES,
        more_events=len(findings.events) - len(worst),
        plots=plots,
    )


def _facts(link: Link, findings: Findings, overview: Overview) -> dict[str, str]:
    width = f"{link.lobe.beamwidth_deg:.3g}°"
    if link.vertical_pattern and link.model is Model.TWO_AXIS:
        width += f" wide, {fit_main_lobe(link.vertical_pattern).beamwidth_deg:.3g}° high"
    facts = {"Length": _duration(findings.seconds), "3 dB beamwidth": width}
    if overview.valid_rows:
        peak_deg, peak_db = overview.samples.table.select("theta_max", "loss_max").max().row(0)
        facts |= {"Peak θ": f"{peak_deg:.3g}°", "Peak pointing loss": f"{peak_db:.1f} dB"}
    return facts | {"Valid samples": f"{overview.valid_rows / overview.rows:.0%}", "Model": link.model}


def _when(at_s: int, second: int) -> str:
    date = f" ({datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S} UTC)" if second > _DATES_FROM_S else ""
    return _duration(at_s) + date


def _duration(seconds: int) -> str:
    if seconds < 600:
        return f"{seconds} s"
    return (
        f"{seconds // 3600} h {seconds // 60 % 60:02} min" if seconds >= 3600 else f"{seconds / 60:.1f} min"
    )
