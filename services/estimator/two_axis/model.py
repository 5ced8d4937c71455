"""One link's two-axis filter, between the messages and the kernels."""

import msgspec

from swaywatch.services.estimator.two_axis.search import Search
from swaywatch.services.estimator.two_axis.seconds import start_values
from swaywatch.services.estimator.two_axis.state import STATE
from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.state_store import HEAD_BYTES
from swaywatch.shared.messages.links import Link


class TwoAxis(msgspec.Struct, tag="two-axis", gc=False):
    """Its `state` is the link's row in a store, where `run_frames` finds it."""

    set_up_for: tuple[float, ...]  # the beam, and the axis that faces the far end
    search: Search = msgspec.field(default_factory=Search)

    @classmethod
    def start(cls, state: Octets, link: Link) -> "TwoAxis":
        model = cls(_set_up(link))
        model.start_afresh(state)
        return model

    def suits(self, link: Link) -> bool:
        # The width only follows from the pattern, and 0.1.0 worked it out in another way.
        had, given = self.set_up_for, _set_up(link)
        return had[:8] == given[:8] and had[9:] == given[9:]

    def advance_search(self, state: Octets, wanted: int, sway_var: float) -> None:
        """When a second has begun."""
        self.search.advance(state, wanted, sway_var)
        state.view(STATE)["is_searched"] = bool(self.search.window or self.search.waits_s)

    def start_afresh(self, state: Octets) -> None:
        state[HEAD_BYTES:], self.search = 0, Search()
        s, given = state.view(STATE)[0], self.set_up_for
        start_values(s)
        antenna = s["antenna"]
        antenna["cuts"], (antenna["edge_db"], antenna["shelf_db"], antenna["width_deg"]) = (
            given[:6],
            given[6:9],
        )
        antenna["facing"] = given[9:]


def _set_up(link: Link) -> tuple[float, ...]:
    return link.beam + (link.facing.vector if link.facing else (0.0, 0.0, 0.0))
