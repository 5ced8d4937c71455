"""Packs and unpacks a batch's records. aiokafka packs at the slowest levels, and unpacks with no bound."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cramjam
import numpy as np
from aiokafka.codec import lz4_encode, snappy_decode
from isal import isal_zlib

from swaywatch.shared.messages.compression import Compression
from swaywatch.shared.messages.radio import MAX_BATCH_BYTES

# In a batch's attributes.
NUMBERS = {Compression.GZIP: 1, Compression.LZ4: 3, Compression.ZSTD: 4}
_GZIP, _SNAPPY = 1, 2
_STREAMS = {_GZIP: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_GZIP_WBITS = 31
# Quick levels. ISA-L's gzip takes about half the time of cramjam's, in both directions.
_PACKERS: dict[Compression, Callable[[Any], Any]] = {
    Compression.GZIP: partial(isal_zlib.compress, level=2, wbits=_GZIP_WBITS),
    Compression.LZ4: partial(lz4_encode, level=0),
    Compression.ZSTD: partial(cramjam.zstd.compress, level=1),
}
# Enough for any batch of the services. The heap has so much at hand, while more takes fresh pages each time.
_USUAL_BYTES = 1_000_000


def pack(compression: Compression, plain: bytes) -> bytes:
    return bytes(_PACKERS[compression](plain))


def unpack(codec: int, packed: memoryview) -> bytes | memoryview | None:
    """None if it is damaged, or too large."""
    if codec == _GZIP:
        stream = isal_zlib.decompressobj(_GZIP_WBITS)
        try:
            plain = stream.decompress(packed, MAX_BATCH_BYTES)
        except isal_zlib.error:  # type: ignore[misc]
            return None
        # ISA-L stops after the first of gzip's members. Several are rare, and left to cramjam.
        if not stream.unused_data:
            return plain if stream.eof else None
    for most_bytes in _USUAL_BYTES, MAX_BATCH_BYTES:
        try:
            if codec == _SNAPPY:
                # It shrinks nothing more than 22 times.
                return bytes(snappy_decode(bytes(packed)))
            # Room that is never written takes no memory.
            room = np.empty(most_bytes, np.uint8).data
            return room[: _STREAMS[codec].decompress_into(packed, room)]
        except cramjam.DecompressionError:
            continue
    return None
