"""Turns what a radio or a gateway sent into raw records, one for each frame and keyed by its link."""

from collections.abc import Collection

from swaywatch.shared.messages.radio import decode_record, encode_frame

Records = list[tuple[str, bytes]]


class ForbiddenError(Exception):
    """The sender may not speak for one of the links."""


def check_allowed(link: str, allowed: Collection[str] | None) -> None:
    if allowed is not None and link not in allowed:
        raise ForbiddenError(f"this sender may not speak for link {link!r}")


def route(payload: bytes, allowed: Collection[str] | None) -> Records:
    """All of the payload or none of it. `allowed` is None for a sender who may speak for any link.

    Every form becomes binary floats. That is the one rounding that ingest would do, and its quickest input.
    """
    frames = decode_record(payload)
    for frame in frames:
        check_allowed(frame.link, allowed)
    return [(frame.link, encode_frame(frame)) for frame in frames]
