"""All that the estimator remembers of one partition."""

import msgspec

from swaywatch.services.estimator.single_axis.model import ROW, SingleAxis
from swaywatch.services.estimator.two_axis.model import TwoAxis
from swaywatch.services.estimator.two_axis.seconds import start_values
from swaywatch.services.estimator.two_axis.state import STATE
from swaywatch.services.estimator.two_axis.upgrade import from_release_1
from swaywatch.services.estimator.two_axis.window import READING, TURN
from swaywatch.shared.compiled.state_store import StateStore
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.samples import Settings
from swaywatch.shared.runtime.formats import Format, Records, Upgrade
from swaywatch.shared.runtime.join import Join


class LinkFilter(msgspec.Struct, gc=False):
    epoch: int
    second: int
    model: SingleAxis | TwoAxis
    version: int  # of the settings that the model was last checked against
    is_open: bool = True  # False once the second has been summarised
    # Single-axis: while θ stays between these, only summaries are published.
    calm_deg: tuple[float, float] | None = None


class EstimatorState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, LinkFilter] = {}
    # Of the two-axis links.
    filters: StateStore = msgspec.field(default_factory=lambda: StateStore(STATE.itemsize))
    params: Join[Params] = msgspec.field(default_factory=Join)


FORMAT = Format(
    2,
    [
        Records("filters", STATE, [Upgrade(2, from_release_1)], start_values),
        Records("tracks.*.model.rows", ROW),
        Records("tracks.*.model.search.window.turns", TURN),
        Records("tracks.*.model.search.window.readings", READING),
    ],
)
