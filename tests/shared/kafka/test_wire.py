"""Requests, answers and batches, against aiokafka's own reading and writing of them."""

import asyncio
import contextlib
import gzip
import io
import random
import struct
from types import SimpleNamespace
from unittest import mock

import google_crc32c
import pytest
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException
from aiokafka.protocol.fetch import FetchRequest_v11, FetchResponse_v11
from aiokafka.protocol.produce import ProduceRequest_v7, ProduceResponse_v7
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka import codecs
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.direct import wire
from swaywatch.shared.kafka.direct.batches import read_batches, write_batch
from swaywatch.shared.kafka.direct.connection import Connection
from swaywatch.shared.messages.compression import Compression
from swaywatch.shared.messages.radio import decode_record
from swaywatch.shared.runtime.step import PLACE, Record
from tests.support.strategies import damaged

HEADER_BYTES = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1).size()
A0, A7, B1 = TopicPartition("a", 0), TopicPartition("a", 7), TopicPartition("b.b", 1)


def parsed(kind, parts):
    data = io.BytesIO(b"".join(parts))
    found = kind.decode(data)
    assert not data.read()
    return found


def test_a_fetch_request():
    request = parsed(FetchRequest_v11, wire.fetch_request({A7: 2**40, B1: 0, A0: 5}, 40, 1, 1000))
    assert (request.max_wait_time, request.min_bytes, request.max_bytes) == (40, 1, 1000)
    assert (request.replica_id, request.session_id, request.session_epoch) == (-1, 0, -1)
    assert request.topics == [
        ("a", [(7, -1, 2**40, -1, 1000), (0, -1, 5, -1, 1000)]),
        ("b.b", [(1, -1, 0, -1, 1000)]),
    ]


def test_a_fetch_answer():
    first = [(7, 0, 9, 9, 0, [(1, 2), (3, 4)], -1, b"seven"), (0, 6, -1, -1, -1, None, -1, None)]
    answer = FetchResponse_v11(0, 0, 0, [("a", first), ("b.b", [(1, 0, 9, 9, 0, [], -1, b"one")])])
    found = list(wire.fetch_response(memoryview(answer.encode())))
    assert found == [(A7, 0, b"seven"), (A0, 6, b""), (B1, 0, b"one")]


def test_a_produce_request_and_its_answer():
    request = parsed(ProduceRequest_v7, wire.produce_request({A7: [b"se", b"ven"], B1: [b"one"], A0: [b"0"]}))
    assert (request.transactional_id, request.required_acks) == (None, -1)
    assert request.topics == [("a", [(7, b"seven"), (0, b"0")]), ("b.b", [(1, b"one")])]
    answer = ProduceResponse_v7(
        [("a", [(7, 0, 5, -1, 0), (0, 19, -1, -1, -1)]), ("b.b", [(1, 0, 1, 1, 1)])], 0
    )
    assert list(wire.produce_response(memoryview(answer.encode()))) == [(A7, 0), (A0, 19), (B1, 0)]


def test_a_written_batch():
    values = [bytes([size % 256]) * size for size in (0, 1, 57, 58, 63, 64, 8191, 8192, 2**20, *[3] * 70)]
    batch = DefaultRecordBatch(b"".join(write_batch(values, 1234)))
    assert batch.validate_crc()
    assert batch.next_offset == len(values)
    found = [(record.offset, record.timestamp, record.key, record.value) for record in batch]
    assert found == [(offset, 1234, None, value) for offset, value in enumerate(values)]


@pytest.mark.parametrize(("codec", "compression"), [(0, "none"), (1, "gzip"), (3, "lz4"), (4, "zstd")])
def test_a_compressed_batch_is_read_by_aiokafka_and_by_us(codec, compression):
    # Past the room that is tried first.
    values = [b"a" * 700_000, b"", b"b" * 700_000]
    data = b"".join(write_batch(values, 1234, b"key", Compression(compression)))
    batch = DefaultRecordBatch(data)
    assert (batch.validate_crc(), batch.compression_type, len(data) < 100_000) == (True, codec, codec > 0)
    assert [record.value for record in batch] == values
    assert list(read_batches(memoryview(data), 0, 10**6)[0]) == [
        Record(k, 1234, b"key", v) for k, v in enumerate(values)
    ]


@pytest.mark.parametrize("value", [b"a" * 100, random.Random(0).randbytes(5000)], ids=["small", "noise"])
def test_a_batch_that_would_not_gain_stays_plain(value):
    assert write_batch([value], 1, None, Compression.GZIP) == write_batch([value], 1)


def test_aiokafkas_producer_packs_at_our_level():
    assert Broker("localhost:9092", compression=Compression.GZIP).producer_codec() == "gzip"
    with mock.patch.dict(codecs._PACKERS, {Compression.GZIP: mock.Mock(wraps=gzip.compress)}):
        built(0, 3, DefaultRecordBatch.CODEC_GZIP)
        codecs._PACKERS[Compression.GZIP].assert_called_once()


def built(first, count, codec=0, value=b"value" * 50):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
    for k in range(count):
        builder.append(k, 1000 + k, b"key", value if k else None, [("name", b"header")])
    return struct.pack(">q", first) + bytes(builder.build())[8:]


@pytest.mark.parametrize("codec", range(5), ids=["none", "gzip", "snappy", "lz4", "zstd"])
@pytest.mark.parametrize("cut_bytes", [1, 30, 100, 130])
def test_batches_are_read_from_the_offset_up_to_one_that_is_cut_short(codec, cut_bytes):
    data = built(10, 3, codec) + built(20, 1, codec) + built(21, 9)[:cut_bytes]
    records = [Record(12, 1002, b"key", b"value" * 50), Record(20, 1000, b"key", b"")]
    found, next_offset, size = read_batches(memoryview(data), 12, 10**6)
    assert (list(found), next_offset) == (records, 21)
    assert size == len(built(10, 3)[HEADER_BYTES:] + built(20, 1)[HEADER_BYTES:])


def test_compressed_batches_count_with_their_unpacked_size():
    data = b"".join(built(100 * k, 100, DefaultRecordBatch.CODEC_GZIP) for k in range(10))
    records, next_offset, size = read_batches(memoryview(data), 0, 60_000)
    assert len(data) < 60_000 < size
    assert len(records) == next_offset == 300


@pytest.mark.parametrize("codec", [1, 3, 4], ids=["gzip", "lz4", "zstd"])
def test_a_batch_that_unpacks_past_the_limit_is_one_record_that_ingest_refuses(codec):
    data = built(0, 34, codec, bytes(10**6)) + built(34, 2, codec)
    records, next_offset, size = read_batches(memoryview(data), 0, 10**6)
    assert ([record.offset for record in records], next_offset) == ([33, 34, 35], 36)
    assert size < 10**6
    with pytest.raises(InputError, match="does not unpack within 32000000 bytes"):
        decode_record(records[0].value)


def checked(batch, attributes=0, records=None):
    """With more attributes or other records, and the length and checksum that go with them."""
    header = bytearray(batch[21:HEADER_BYTES])
    header[1] |= attributes
    body = bytes(header) + (batch[HEADER_BYTES:] if records is None else records)
    return batch[:8] + struct.pack(">iibI", len(body) + 9, -1, 2, google_crc32c.value(body)) + body


def test_a_brokers_stamp_holds_for_every_record_and_a_transactions_end_is_none():
    data = checked(built(0, 3), 0x08) + checked(built(3, 1), 0x20)
    records, next_offset, _ = read_batches(memoryview(data), 0, 10**6)
    assert ([(record.offset, record.time_ms) for record in records], next_offset) == (
        [(0, 1002), (1, 1002), (2, 1002)],
        4,
    )
    assert [record.timestamp for record in DefaultRecordBatch(checked(built(0, 3), 0x08))] == [1002] * 3


def test_gzip_may_come_in_several_members():
    """RFC 1952 allows that, and so does a broker."""
    plain = built(0, 3)
    members = gzip.compress(plain[HEADER_BYTES:100]) + gzip.compress(plain[100:])
    found, whole = (
        list(read_batches(memoryview(data), 0, 10**6)[0]) for data in (checked(plain, 1, members), plain)
    )
    assert found == whole


@pytest.mark.parametrize(
    "packed",
    [gzip.compress(b"a")[:-1], gzip.compress(b"a") + b"more", gzip.compress(bytes(600)) * 2],
    ids=["cut short", "more", "too large together"],
)
def test_gzip_is_unpacked_whole_or_not_at_all(packed, monkeypatch):
    monkeypatch.setattr(codecs, "MAX_BATCH_BYTES", 1000)
    monkeypatch.setattr(codecs, "_USUAL_BYTES", 100)
    assert codecs.unpack(1, memoryview(packed)) is None


@given(damaged(st.just(built(0, 3, value=b"value")[HEADER_BYTES:])))
def test_damaged_records_under_a_good_checksum_are_an_error_or_lie_within_their_batch(body):
    with contextlib.suppress(CorruptRecordException):
        records = read_batches(memoryview(checked(built(0, 3), records=body)), -(2**62), 10**6)[0]
        for place in records.places.view(PLACE) if records else ():
            assert 0 <= place["key_at"] <= place["value_at"] <= len(body) - place["value_bytes"]


@pytest.mark.parametrize("at", [11, 16, 18, 30, 100])
def test_a_damaged_batch_is_an_error(at):
    data = bytearray(built(0, 3) + built(3, 3))
    data[at] ^= 1
    with pytest.raises(CorruptRecordException):
        read_batches(memoryview(bytes(data)), 0, 10**6)


@pytest.mark.parametrize("size", [1, 3, 9, 100])
@pytest.mark.parametrize(("number", "expected"), [(1, b"\0\0\0\0the answer"), (2, None)])
def test_an_answer_may_come_in_any_pieces_and_must_have_its_requests_number(size, number, expected):
    async def ask():
        transport = mock.Mock(**{"is_closing.return_value": False})
        connection = Connection(mock.Mock(_writer=SimpleNamespace(transport=transport)), wire.FETCH)
        answer, data = connection.send([b"body"]), struct.pack(">ii", 18, number) + b"\0\0\0\0the answer"
        for at in range(0, len(data), size):
            connection.data_received(data[at : at + size])
        assert (await answer, connection.is_open) == (expected, expected is not None)

    asyncio.run(ask())
