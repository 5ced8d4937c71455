"""One link's single-axis features: its last ten seconds, and each window's parameters."""

import msgspec

from swaywatch.services.features.single_axis.extract import extract
from swaywatch.services.features.single_axis.window import WINDOW_S, History
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.params import SingleAxisParams


class SingleAxis(msgspec.Struct, tag="single-axis"):
    first_second: int
    history: History = msgspec.field(default_factory=History)

    def params(
        self, name: str, epoch: int, second: int, link: Link, time_us: bytes, values: bytes
    ) -> SingleAxisParams:
        """Takes in the samples of the second that has just ended, if any."""
        self.history.add(time_us, values)
        params = SingleAxisParams(name, epoch, second)
        if second - 1 - WINDOW_S >= self.first_second:
            params = extract(params, self.history.window(second - 1), link.lobe)
        self.history.forget_before(second - WINDOW_S)
        return params
