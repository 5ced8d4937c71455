"""What ingest has found wrong with the way that a link's samples arrive."""

from enum import StrEnum

import msgspec

# One that lasts is sent again this often.
FINDING_EVERY_S = 10


class Trouble(StrEnum):
    """Each but the last is also the reason of a dead letter."""

    TWO_IMUS = "two-imus"
    CLOCKS_DIFFER = "clocks-differ"
    CLOCK_STEP = "clock-step"
    LATE = "late"
    WILD_TIME = "wild-time"
    TOO_FAST = "too-fast"
    FLOOD = "flood"
    IMPOSSIBLE_VALUE = "impossible-value"
    LAGGING = "lagging"  # one sender is 2 to 3.5 s behind the other, either in transit or by its clock


class Finding(msgspec.Struct, gc=False):
    link: str
    kind: Trouble
    detail: str  # the cause, in words
    dropped: int = 0  # samples or values, for this cause, since the link was first heard or last evicted
    offset_s: float | None = None  # of the IMU's clock from the levels', where that is the trouble
    epoch: int = -1  # the link's at the time, and so the one that a clock's step has begun
