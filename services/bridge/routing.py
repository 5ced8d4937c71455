"""Turns what a radio or a gateway sent into raw records, one for each frame and keyed by its link."""

import struct
from collections.abc import Collection

from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.channels import LATEST_TIME_S, US_PER_S
from swaywatch.shared.messages.links import check_id
from swaywatch.shared.messages.radio import (
    FLOAT_SAMPLE_BYTES,
    FLOATS_START,
    HEADER,
    decode_record,
    encode_frame,
)

Records = list[tuple[str, bytes]]
# Up to here, Python checks a frame's times sooner than numpy starts to.
_FEW_SAMPLES = 100


class ForbiddenError(Exception):
    """The sender may not speak for one of the links."""


def check_allowed(link: str, allowed: Collection[str] | None) -> None:
    if allowed is not None and link not in allowed:
        raise ForbiddenError(f"this sender may not speak for link {link!r}")


def route(payload: bytes, allowed: Collection[str] | None) -> Records:
    """All of the payload or none of it. `allowed` is None for a sender who may speak for any link.

    Every form becomes binary floats. That is the one rounding that ingest would do, and its quickest input.
    """
    if link := _link_of_plain_frame(payload):
        check_allowed(link, allowed)
        return [(link, payload)]
    frames = decode_record(payload)
    for frame in frames:
        check_allowed(frame.link, allowed)
    return [(frame.link, encode_frame(frame)) for frame in frames]


def _link_of_plain_frame(payload: bytes) -> str | None:
    """If it is one short, sound frame of floats, as the agent sends. That needs no decoding."""
    if len(payload) < HEADER.size or not payload.startswith(FLOATS_START):
        return None
    count, link_bytes = HEADER.unpack_from(payload)[4:]
    times_at = HEADER.size + link_bytes
    if not 0 < count <= _FEW_SAMPLES or len(payload) != times_at + count * FLOAT_SAMPLE_BYTES:
        return None
    if max(map(abs, struct.unpack_from(f"<{count}q", payload, times_at))) > LATEST_TIME_S * US_PER_S:
        return None
    try:
        return check_id(payload[HEADER.size : times_at].decode())
    except (UnicodeDecodeError, InputError):
        return None
