"""All that ingest remembers of one partition."""

from typing import Any

import msgspec
import numpy as np

from swaywatch.services.ingest.clocks import CLOCKS
from swaywatch.services.ingest.fingerprints import FINGERPRINTS
from swaywatch.services.ingest.hot_state import (
    FLOWING,
    HOT_STATE,
    STEADY,
    STOPPED,
    is_steady,
    read_hot_state,
    write_hot_state,
)
from swaywatch.services.ingest.levels import WAITING
from swaywatch.services.ingest.pace import FAST_FROM
from swaywatch.services.ingest.quotas import SenderQuotas
from swaywatch.services.ingest.radio import Radio
from swaywatch.shared.compiled.state_store import StateStore
from swaywatch.shared.messages.samples import Settings
from swaywatch.shared.runtime.formats import Format, Records, Upgrade


class IngestState(msgspec.Struct):
    """A field with a `name` is stored under that, here and in the structs below."""

    inventory: dict[str, Settings] = {}
    # While a radio is steady only its hot state is kept current. So change one between `take` and `put`.
    radios: dict[str, Radio] = {}
    hot: StateStore = msgspec.field(default_factory=lambda: StateStore(HOT_STATE.itemsize), name="lanes")
    # For each link that has had a planned level: what its details add to its version, and the level.
    planned: dict[str, tuple[int, float | None]] = {}
    last_epochs: dict[str, int] = {}  # of evicted radios, so that no epoch of a link is used twice
    # After a loss: an epoch that no link had passed, and the links that later services may still hold.
    spent_epoch: int = -1
    abandoned: list[str] = []
    quotas: SenderQuotas = msgspec.field(default_factory=SenderQuotas, name="strays")
    swept_ms: int = 0
    flood_ms: int | None = None  # when a frame was last decoded and then refused as a flood
    limits_floods: bool = True  # not for a file, which has the services to itself

    def take(self, link: str) -> Radio | None:
        if radio := self.radios.get(link):
            read_hot_state(self.hot.row(link), radio)
        return radio

    def put(self, radio: Radio) -> None:
        settings, mode = self.inventory.get(radio.link), STOPPED
        if settings and not radio.silent:
            mode = STEADY if settings.version == radio.settings_version and is_steady(radio) else FLOWING
        self.radios[radio.link] = radio
        write_hot_state(self.hot.row(radio.link), radio, mode)

    def evict(self, link: str) -> None:
        self.last_epochs[link] = self.radios.pop(link).sequencer.epoch
        self.hot.remove(link)

    def fast_links(self) -> int:
        hot = self.hot.rows.view(HOT_STATE)
        return int(np.count_nonzero(hot["mode"][hot["short_frames"] >= FAST_FROM] != STOPPED))

    def unheard_since(self, then_ms: int) -> list[str]:
        slots = np.flatnonzero(self.hot.rows.view(HOT_STATE)["heard_ms"] <= then_ms)
        return [self.hot.links[slot] for slot in slots.tolist()]


def _hot_state_with_imu(old: np.void, new: np.void) -> None:
    new["imu_ms"] = old["heard_ms"]


def _radios_with_imu(state: dict[str, Any]) -> None:
    """Version 1 did not know which had one. Levels alone get the same rows as those of a silent IMU."""
    for radio in state["radios"].values():
        radio["imu_ms"] = radio["heard_ms"]
        if (last_us := radio["sequencer"]["last_us"]) is not None:
            radio["row_us"] = last_us


FORMAT = Format(
    2,
    [
        Records("lanes", HOT_STATE, [Upgrade(2, _hot_state_with_imu)]),
        Records("radios.*.sequencer.landmarks", FINGERPRINTS),
        Records("radios.*.levels.waiting", WAITING),
        Records("radios.*.levels.clocks", CLOCKS),
    ],
    {2: _radios_with_imu},
)
