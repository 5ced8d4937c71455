"""The baseline: an ordinary Faust agent with a Table and filterpy. It prints its CPU time for a frame."""

import os
import sys
import tempfile
import time
from typing import Any

import faust
import numpy as np

from benchmarks.filters import plain_ekf
from benchmarks.radios import FRAME_SAMPLES
from swaywatch.services.estimator.two_axis.state import STATES
from swaywatch.shared.messages.channels import RSSI
from swaywatch.shared.messages.radio import decode_record

_SKIPPED, _TIMED = 300, 3000


def main(servers: str, raw_topic: str, partitions: int) -> None:
    app: Any = faust.App(
        "plain", broker=f"kafka://{servers}", store="memory://", topic_partitions=partitions,
        web_enabled=False, datadir=tempfile.gettempdir(),
    )  # fmt: skip
    raw = app.topic(raw_topic, key_serializer="raw", value_serializer="raw")
    theta, filters = (
        app.topic("plain-theta", value_serializer="raw"),
        app.Table("filters", partitions=partitions),
    )
    step = plain_ekf(STATES)
    ekf = step(0.0)

    async def estimate(stream: Any) -> None:
        count, began_s = 0, 0.0
        async for value in stream:
            for link, _, (_, values) in decode_record(value):
                if len(values) != FRAME_SAMPLES:
                    continue
                saved = filters.get(link)
                ekf.x, ekf.P = map(np.array, saved) if saved else (np.zeros((STATES, 1)), np.eye(STATES))
                rows = np.array([step(level).x[0, 0] for level in values[:, RSSI].tolist()], "<f4")
                filters[link] = ekf.x.tolist(), ekf.P.tolist()
                await theta.send(key=link, value=rows.tobytes())
                count += 1
                began_s = time.process_time() if count == _SKIPPED else began_s
                if count == _SKIPPED + _TIMED:
                    # On a line of its own, after the control codes of Faust's spinner.
                    print(
                        "\n", 1e6 * (time.process_time() - began_s) / _TIMED, file=sys.__stdout__, flush=True
                    )
                    os._exit(0)

    app.agent(raw)(estimate)
    faust.Worker(app, loglevel="warning", quiet=True, redirect_stdouts=False).execute_from_commandline()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
