"""Release 0.1.0, from this clone's history, for the test of an upgrade.

`python -m tools.first_release` compiles its filters ahead of that test.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "120943e"
_PACKAGES = ("api", "cli", "client", "services", "shared")
_CLONE = Path(__file__).parents[1]


def unpack(folder: Path) -> list[str] | None:
    """The words that start its `swaywatch` command, or None if the clone lacks the commit."""
    archive = subprocess.run(["git", "-C", _CLONE, "archive", COMMIT, *_PACKAGES], capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder / "swaywatch")
    # A plain package hides the one that is installed.
    (folder / "swaywatch" / "__init__.py").touch()
    start = (
        f"import sys; sys.path.insert(0, {os.fspath(folder)!r}); from swaywatch.cli.main import main; main()"
    )
    return [sys.executable, "-c", start]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if command := unpack(Path(scratch)):
            subprocess.run([*command, "compile"], check=True)
