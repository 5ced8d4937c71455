"""The log. What may happen at every sample is said once in a while."""

import logging
import math
import time

log = logging.getLogger("swaywatch-agent")

_EVERY_S = 10.0


class Seldom:
    def __init__(self) -> None:
        self._said_s = -math.inf

    def is_due(self) -> bool:
        if time.monotonic() - self._said_s < _EVERY_S:
            return False
        self._said_s = time.monotonic()
        return True

    def warn(self, text: str, *arguments: object) -> None:
        if self.is_due():
            log.warning(text, *arguments)
