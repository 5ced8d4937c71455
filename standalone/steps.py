"""The services whose steps one process runs."""

import sys
from typing import Any

from swaywatch.services.correlate.step import SERVICE as CORRELATE
from swaywatch.services.estimator.step import SERVICE as ESTIMATOR
from swaywatch.services.features.step import SERVICE as FEATURES
from swaywatch.services.health.step import SERVICE as HEALTH
from swaywatch.services.ingest.step import SERVICE as INGEST
from swaywatch.shared.kernels import load_kernels
from swaywatch.shared.runtime.step import Service

# Upstream first.
SERVICES: tuple[Service[Any], ...] = (INGEST, FEATURES, ESTIMATOR, CORRELATE, HEALTH)


def load_all_kernels() -> None:
    note = "Compiling the filters for this machine. It takes about a minute, and happens once."
    load_kernels("swaywatch.services", lambda: print(note, file=sys.stderr, flush=True))
