"""One link's single-axis features: its last ten seconds, and each window's parameters."""

import msgspec

from swaywatch.services.features.single_axis.extract import extract
from swaywatch.services.features.single_axis.window import WINDOW_S, History
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.params import SingleAxisParams
from swaywatch.shared.messages.samples import Frame


class SingleAxis(msgspec.Struct, tag="single-axis"):
    first_second: int
    history: History = msgspec.field(default_factory=History)

    def add(self, frame: Frame) -> None:
        self.history.add(frame)

    def params(self, frame: Frame, second: int, link: Link) -> SingleAxisParams:
        params = SingleAxisParams(frame.link, frame.epoch, second)
        if second - 1 - WINDOW_S >= self.first_second:
            params = extract(params, self.history.window(second - 1), link.lobe)
        self.history.forget_before(second - WINDOW_S)
        return params
