"""What a polled radio says of itself, beside its level."""

from typing import Literal

import msgspec

QualityKind = Literal["snr", "mse", "vector_error"]
# A status is sent when the power or the modulation changes, and otherwise at the first poll after this long.
STATUS_EVERY_S = 10


class RadioStatus(msgspec.Struct, kw_only=True, gc=False):
    """One poll of a link's radio. Each reading is null if the radio gave none."""

    v: Literal[1] = 1
    link: str
    time_s: float  # the middle of the round trip, in seconds since 1970
    rssi_dbm: float | None = None
    own_tx_power_dbm: float | None = None  # of this end's transmitter
    quality_db: float | None = None
    quality_kind: QualityKind | None = None
    modulation: str | None = None  # a name, or the maker's code
