"""Unpacks a batch that its producer compressed. aiokafka's own way sets no bound on the result."""

import cramjam
import numpy as np
from aiokafka.codec import snappy_decode

from swaywatch.shared.messages.radio import MAX_BATCH_BYTES

_SNAPPY = 2
_STREAMS = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}


def unpack(codec: int, packed: memoryview) -> bytes | None:
    """None if it is damaged, or too large."""
    try:
        if codec == _SNAPPY:
            # It shrinks nothing more than 22 times.
            return bytes(snappy_decode(bytes(packed)))
        # Room that is never written takes no memory.
        room = np.empty(MAX_BATCH_BYTES, np.uint8)
        return room[: _STREAMS[codec].decompress_into(packed, room.data)].tobytes()
    except cramjam.DecompressionError:
        return None
