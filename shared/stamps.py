"""Tells that a file has changed, without reading it."""

from pathlib import Path


def stamp(path: Path) -> tuple[int, ...]:
    """It follows links, and sees a file replaced by an older one. Empty if there is none."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_ctime_ns
