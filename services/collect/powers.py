"""Each transmitter's recent power, for the level at the other end of its hop."""

from collections import defaultdict, deque

from swaywatch.shared.messages.radio_status import STATUS_EVERY_S, RadioStatus

_KEPT = 8  # more changes than can come while a level is held


class Powers:
    def __init__(self) -> None:
        self._told: defaultdict[str, deque[tuple[float, float | None]]] = defaultdict(
            lambda: deque(maxlen=_KEPT)
        )

    def hear(self, status: RadioStatus) -> None:
        told = self._told[status.link]
        if not told or status.time_s > told[-1][0]:
            told.append((status.time_s, status.own_tx_power_dbm))

    def at(self, link: str, time_s: float, poll_s: float) -> float | None:
        """As the poll that went with one at `time_s` found it. None if its radio has stopped telling."""
        for told_s, power_dbm in reversed(self._told.get(link, ())):
            # The two ends of a hop are asked together, but one may take longer.
            if told_s <= time_s + poll_s / 4:
                return power_dbm if time_s - told_s <= STATUS_EVERY_S + 2 * poll_s else None
        return None

    def keep_only(self, links: set[str]) -> None:
        for link in self._told.keys() - links:
            del self._told[link]
