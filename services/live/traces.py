"""The last seconds of θ at the sample rate, for the few links that someone is watching."""

from collections import deque
from collections.abc import Callable, Iterable

from swaywatch.shared.messages.channels import US_PER_S
from swaywatch.shared.messages.results import Theta

TRACE_S = 12
WATCHED_FOR_S = 15
MAX_WATCHED = 32


def end_s(block: Theta) -> float:
    return int.from_bytes(block.time_us[-8:], "little", signed=True) / US_PER_S


class Traces:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._asked_s: dict[str, float] = {}
        self._blocks: dict[str, deque[Theta]] = {}

    def watch(self, link: str) -> list[Theta] | None:
        """Keeps the link's blocks for a while longer, and returns them. None if too many are watched."""
        if link not in self.watched() and len(self._asked_s) >= MAX_WATCHED:
            return None
        self._asked_s[link] = self._clock()
        return list(self._blocks.setdefault(link, deque()))

    def watched(self) -> set[str]:
        oldest_s = self._clock() - WATCHED_FOR_S
        for link in [link for link, asked_s in self._asked_s.items() if asked_s < oldest_s]:
            del self._asked_s[link], self._blocks[link]
        return set(self._asked_s)

    def add(self, blocks: Iterable[Theta]) -> None:
        for block in blocks:
            if (kept := self._blocks.get(block.link)) is not None and block.time_us:
                _extend(kept, block)


def _extend(kept: deque[Theta], block: Theta) -> None:
    if kept:
        last = kept[-1]
        # A partition is read again when another of its links is opened.
        if (block.epoch, end_s(block)) <= (last.epoch, end_s(last)):
            return
        if (block.epoch, block.model) != (last.epoch, last.model):
            kept.clear()
    kept.append(block)
    while end_s(kept[0]) <= end_s(block) - TRACE_S:
        kept.popleft()
