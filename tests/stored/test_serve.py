"""`serve` carries on from a data folder of each format. `python -m tests.stored.test_serve` writes today's.

The sample is simulated, and is as a kill would leave it: a snapshot after 30 s, and 5 s more in the journal.
"""

import contextlib
import gzip
import tempfile
from pathlib import Path

import msgspec
import pytest

from swaywatch.services.live.fleet import Fleet
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.monitoring.metrics import Metrics
from swaywatch.standalone import serve
from swaywatch.standalone.steps import Steps
from swaywatch.standalone.store import FILE_NAME, FORMAT, Commit, Store
from swaywatch.standalone.view import View
from tests.standalone.site import Site
from tests.support.processes import wait_for
from tests.support.streams import radio

SNAPSHOT_S, END_S = 30, 35


def sample(version):
    return Path(__file__).with_name(f"serve-{version}.sqlite.gz")


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_serve_carries_on(version, tmp_path, monkeypatch):
    def visit():
        wait_for(lambda: site.get("link", id="hill")["summary"], "a summary")
        return site.get("link", id="hill"), site.get("link", id="roof"), site.notice("unknown-link")

    monkeypatch.setattr(serve, "Fleet", lambda: Fleet(lambda: END_S))
    # With a bad sheet, the inventory too must come from the folder.
    site = Site(tmp_path, sheet="")
    site.files.data.mkdir()
    (site.files.data / FILE_NAME).write_bytes(gzip.decompress(sample(version).read_bytes()))
    hill, roof, notice = site.run(visit)
    assert (hill["site"], hill["summary"]["epoch"], hill["summary"]["valid"]) == ("Hill", 0, True)
    assert hill["summary"]["second"] >= END_S - 2
    # The scenario rests 2.2° off, and sways by 0.9°.
    assert hill["summary"]["theta_peak_deg"] == pytest.approx(3.1, abs=0.2)
    assert None not in hill["history_db"]["sway"][-15:]
    assert any(event["end_s"] is None and event["start_s"] < SNAPSHOT_S - 5 for event in hill["events"])
    assert roof["without_imu"]["level_dbm"] == -47
    assert "'stray'" in notice


def write():
    links, frames = radio("hill", "misaligned", END_S, per_frame=100, site="Hill")
    first = [
        (Topic.LINKS, "hill", msgspec.json.encode(links["hill"])),
        (Topic.LINK_DETAILS, "roof", b'{"has_imu": false}'),
        (Topic.LEVELS, "roof", b'{"link": "roof", "time_s": 0, "rsl_dbm": -47}'),
        (Topic.RAW, *radio("stray", "still", 1)[1][0]),
    ]
    commits = [Commit(k, 1000 * k, r) for k, r in enumerate([first, *([(Topic.RAW, *f)] for f in frames)])]
    steps, view = Steps({}), View(Fleet(lambda: SNAPSHOT_S), Metrics(1))
    for turn in steps.use(commits[: SNAPSHOT_S + 1]):
        view.show(turn)
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Store(Path(folder))) as store:
            store.save(steps.save() | view.save(), through=SNAPSHOT_S)
            for commit in commits[SNAPSHOT_S + 1 :]:
                store.append(commit)
        sample(FORMAT).write_bytes(gzip.compress((Path(folder) / FILE_NAME).read_bytes(), mtime=0))


if __name__ == "__main__":
    write()
