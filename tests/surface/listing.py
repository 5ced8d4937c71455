"""The committed listing of the public surface. `python -m tests.surface.listing` adds what is new."""

import sys
from pathlib import Path

from tests.surface.today import AREAS

FOLDER = Path(__file__).with_name("listing")


def listed(area, folder=FOLDER):
    path = folder / f"{area}.txt"
    return set(path.read_text(encoding="utf-8").splitlines()) if path.exists() else set()


def broken(area, folder=FOLDER):
    """The listed lines that are no longer true."""
    return sorted(listed(area, folder) - set(AREAS[area]()))


def add_new(area, folder=FOLDER):
    """It never takes a line out, so it cannot hide a break."""
    old = listed(area, folder)
    lines = sorted(old | set(AREAS[area]()))
    folder.mkdir(exist_ok=True)
    (folder / f"{area}.txt").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return len(lines) - len(old)


if __name__ == "__main__":
    for name in AREAS:
        print(f"{name}: {add_new(name)} added")
    if gone := [line for name in AREAS for line in broken(name)]:
        sys.exit("\n  ".join(["No longer true:", *gone]))
