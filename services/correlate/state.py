"""All that correlate remembers of one partition."""

import math
from typing import Any

import msgspec
import numpy as np

from swaywatch.services.correlate import motion
from swaywatch.services.correlate.events.spells import Events
from swaywatch.services.correlate.hops import STORED_HOPS, Hop
from swaywatch.services.correlate.level import FIRST_LEVEL, Level
from swaywatch.services.correlate.plan import FIRST_BEST, Best
from swaywatch.services.correlate.said import FAULTS
from swaywatch.services.correlate.sensors.faults import Sensors
from swaywatch.services.correlate.sensors.survey import SURVEY
from swaywatch.services.correlate.split import SPLITTER
from swaywatch.shared.compiled.gather import STORED_SECONDS, Seconds
from swaywatch.shared.compiled.records import fields
from swaywatch.shared.compiled.state_store import HEAD_BYTES, StateStore, row_type
from swaywatch.shared.messages.results import Causes, Summary
from swaywatch.shared.messages.samples import Settings
from swaywatch.shared.runtime.formats import Format, Records, Upgrade
from swaywatch.shared.runtime.join import Join

ROW = row_type(
    ("sensors", fields(Sensors)),
    ("level", fields(Level)),
    ("best", fields(Best)),
    ("unsure_s", "<i8"),
    ("splitter", SPLITTER),
    ("survey", SURVEY),
    ("motion", motion.STATE),
)


class LinkCauses(msgspec.Struct, gc=False):
    epoch: int
    second: int
    events: Events
    is_open: bool = True
    last: Causes | None = None  # of the last second that no next one has followed at once
    beamwidth_deg: float = 0.0  # of the dish that its row was learnt with


class CorrelateState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, LinkCauses] = {}
    rows: StateStore = msgspec.field(default_factory=lambda: StateStore(ROW.itemsize))
    seconds: Seconds = msgspec.field(default_factory=Seconds)
    summaries: Join[Summary] = msgspec.field(default_factory=Join)
    hops: dict[str, Hop] = {}
    hops_swept_ms: int = 0

    def start_link(self, link: str, epoch: int, second: int) -> LinkCauses:
        row = self.rows.row(link)
        row[HEAD_BYTES:] = 0
        _start_values(row.view(ROW)[0])
        self.tracks[link] = LinkCauses(epoch, second, Events(link, epoch))
        return self.tracks[link]


def _start_values(row: np.void) -> None:
    row["level"], row["best"] = FIRST_LEVEL, FIRST_BEST


def _into_rows(state: dict[str, Any]) -> None:
    """Before version 3 each link had its own record, and kept some of its fields beside that."""
    store = StateStore(ROW.itemsize)
    for link, track in state["tracks"].items():
        store.row(link)[HEAD_BYTES:] = np.frombuffer(track["state"], np.uint8)[HEAD_BYTES:]
        row, (fault, *held) = store.row(link).view(ROW)[0], track["sensors"]
        # Version 1 has none of the fields from `has_wrong_unit` on.
        row["sensors"], row["unsure_s"] = (FAULTS.index(fault), *held, False)[:4], track.get("unsure_s", 0)
        row["best"] = tuple(track.get("best", FIRST_BEST))
        for name, value in track.get("level", {}).items():
            row["level"][name] = math.nan if value is None else value
    state["rows"] = ROW.itemsize, store.rows.tobytes()


FORMAT = Format(
    3,
    [
        *STORED_SECONDS,
        *STORED_HOPS,
        Records("rows", ROW, start=_start_values),
        Records(
            "tracks.*.state",
            ROW,
            [Upgrade(2, lambda old, new: motion.from_release_1(old["motion"], new["motion"]))],
            _start_values,
        ),
    ],
    {3: _into_rows},
)
