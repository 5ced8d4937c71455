"""Opens a text file however it was saved, and yields it in blocks of whole lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from swaywatch.shared.errors import InputError

_BLOCK_CHARS = 2_000_000
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
}


class Block(NamedTuple):
    first_line: int  # counted from 1
    text: str  # ends in a newline
    progress: float  # share of the file that has been read


def read_blocks(path: Path) -> Iterator[Block]:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            # Only titles and notes are ever outside ASCII, so a legacy code page can do no harm.
            reader = io.TextIOWrapper(stream, _encoding(path, stream.peek(64)[:64]), errors="replace")
            line = 1
            while text := reader.read(_BLOCK_CHARS) + reader.readline():
                text = text if text.endswith("\n") else text + "\n"
                yield Block(line, text, file.tell() / size if size else 0.0)
                line += text.count("\n")
    except (EOFError, zlib.error, gzip.BadGzipFile) as problem:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({problem})") from None
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from None


def _encoding(path: Path, head: bytes) -> str:
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {kind}; save it as CSV")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8-sig"
