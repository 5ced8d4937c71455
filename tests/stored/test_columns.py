"""A record of `samples` in columns still opens. `python -m tests.stored.test_columns` writes today's."""

from pathlib import Path

import numpy as np

from swaywatch.shared.messages.batches import decode_batch, encode_batch
from swaywatch.shared.messages.columns import VERSION
from swaywatch.shared.messages.samples import Frame, Silence
from swaywatch.shared.messages.topics import Topic
from tests.shared.compiled.test_batch_codecs import followed

_TIMES, _VALUES = (7_000_000 + 40_000 * np.arange(25)).tobytes(), np.arange(-100, 125, dtype="<f4").tobytes()
ENTRIES = [
    ((3, 0), Frame("hill", 0, 7, _TIMES, _VALUES)),
    ((4, 0), Silence("roof")),
    ((5, 0), Frame("town", 2, 7, _TIMES, _VALUES[::-1])),
]


def sample(version):
    return Path(__file__).with_name(f"columns-{version}.msgpack")


def test_each_version_opens_in_both_readers():
    for version in range(2, VERSION + 1):
        value = sample(version).read_bytes()
        assert _TIMES not in value
        assert decode_batch(Topic.SAMPLES, value) == followed([value])[0] == ENTRIES


if __name__ == "__main__":
    sample(VERSION).write_bytes(encode_batch(Topic.SAMPLES, ENTRIES))
