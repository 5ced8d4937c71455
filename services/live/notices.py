"""What is wrong with the installation itself, for the page and the log."""

import logging
from collections.abc import Callable

import msgspec

SHOWN_FOR_S = 600
# Of those that pass. Others are counted under their subject alone, so that invented ids flood nothing.
MAX_NAMED = 30
_log = logging.getLogger(__name__)


class Notice(msgspec.Struct):
    subject: str
    link: str | None
    text: str
    count: int | None  # None for one that stands until its cause is gone
    time_s: float  # when it began to stand, or last happened


class Notices:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._standing: dict[tuple[str, str | None], Notice] = {}
        self._passing: dict[tuple[str, str | None], Notice] = {}

    def show(self, subject: str, text: str | None, link: str | None = None) -> bool:
        """Until another text is given, or None, which says that all is well. Returns whether that is news."""
        earlier = self._standing.get(key := (subject, link))
        if text == (earlier and earlier.text):
            return False
        if text is None:
            del self._standing[key]
        else:
            self._standing[key] = Notice(
                subject, link, text, None, (earlier and earlier.time_s) or self._clock()
            )
        return True

    def stand(self, subject: str, text: str | None) -> None:
        """Shows it, and logs each change."""
        if self.show(subject, text):
            _log.log(
                logging.ERROR if text else logging.INFO, "%s", text or "mended", extra={"subject": subject}
            )

    def add(self, notice: Notice) -> None:
        """Of something that has happened. Repeats are counted, and logged only after a pause."""
        self._forget_old()
        if (notice.subject, notice.link) not in self._passing and len(self._passing) >= MAX_NAMED:
            notice.link = None
        if earlier := self._passing.get(key := (notice.subject, notice.link)):
            notice.count = (notice.count or 0) + (earlier.count or 0)
        elif self._is_recent(notice):
            _log.warning("%s", notice.text, extra={"subject": notice.subject, "link": notice.link})
        self._passing[key] = notice

    def withdraw(self, subject: str, link: str) -> None:
        self._passing.pop((subject, link), None)

    def passing(self) -> list[Notice]:
        self._forget_old()
        return list(self._passing.values())

    def current(self) -> list[Notice]:
        """Those about the whole installation come first."""
        standing = sorted(self._standing.values(), key=lambda notice: notice.link is not None)
        return standing[:MAX_NAMED] + self.passing()

    def _is_recent(self, notice: Notice) -> bool:
        return self._clock() - notice.time_s < SHOWN_FOR_S

    def _forget_old(self) -> None:
        self._passing = {key: notice for key, notice in self._passing.items() if self._is_recent(notice)}
