"""The cost of a sample in the kernels and in `analyze`, beside filterpy and simdkalman."""

import contextlib
import io
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import simdkalman
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.radios import LENGTH_S, SCENARIO, recording
from swaywatch.api._pipeline import run_samples
from swaywatch.cli.analyze import analyze_file
from swaywatch.services.estimator.two_axis.model import TwoAxis
from swaywatch.services.estimator.two_axis.state import STATES
from swaywatch.shared.messages.channels import CHANNELS, US_PER_S
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.topics import Topic

LINK = Link(pattern=SCENARIO.datasheet)
_CALIBRATED_S = 40
_ROUNDS = 7


def plain_ekf(states: int) -> Callable[[float], Any]:
    """filterpy's predict and update for one level. The model is constant, which flatters it."""
    ekf = ExtendedKalmanFilter(dim_x=states, dim_z=1)
    ekf.F, ekf.Q = np.eye(states) + 0.01 * np.eye(states, k=1), 1e-4 * np.eye(states)
    jacobian = np.ones((1, states))

    def step(level_dbm: float) -> Any:
        ekf.predict()
        ekf.update(level_dbm, lambda x: jacobian, lambda x: jacobian @ x)
        return ekf

    return step


def _cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def _filterpy_us(states: int) -> float:
    step, levels_dbm = plain_ekf(states), recording(0).values[:4000, 6].tolist()
    return 1e6 * _cpu_s(lambda: [step(level) for level in levels_dbm]) / len(levels_dbm)


def _simdkalman_us(links: int = 500, steps: int = 40) -> float:
    model = np.eye(STATES) + 0.01 * np.eye(STATES, k=1), 1e-4 * np.eye(STATES), np.ones((1, STATES)), 1.0
    levels_dbm = np.tile(recording(0).values[:steps, 6], (links, 1))
    batch = simdkalman.KalmanFilter(*model)
    return 1e6 * _cpu_s(lambda: batch.compute(levels_dbm, 0, smoothed=False, filtered=True)) / levels_dbm.size


def kernel_figures() -> dict[str, float]:
    """All of the estimator's work for a sample: the filter, the forecast, and its share of each second's."""
    turns = list(run_samples({"a": (LINK, [recording(0)])}))
    frames = [item for turn in turns for item in turn.items[Topic.SAMPLES] if hasattr(item, "values")]
    params = {row.second: row for turn in turns for row in turn.items[Topic.PARAMS]}

    def run(model: TwoAxis, start_s: int, stop_s: int) -> None:
        for frame in frames[start_s:stop_s]:
            model.begin_second(params[frame.second])
            model.advance(frame)
            model.summarise("a", 0, frame.second)

    def kernel_us() -> float:
        model = TwoAxis.start(LINK)
        run(model, 0, _CALIBRATED_S)
        copies = [TwoAxis(model.set_up_for, bytearray(model.state)) for _ in range(20)]
        spent_s = _cpu_s(lambda: [run(copy, _CALIBRATED_S, LENGTH_S) for copy in copies])  # type: ignore[func-returns-value]
        return 1e6 * spent_s / (len(copies) * 100 * (LENGTH_S - _CALIBRATED_S))

    rounds = [(kernel_us(), _filterpy_us(STATES), _simdkalman_us()) for _ in range(_ROUNDS)]
    return {
        "kernel_us": statistics.median(own for own, _, _ in rounds),
        "filterpy_us": statistics.median(plain for _, plain, _ in rounds),
        "kernel_vs_filterpy": statistics.median(plain / own for own, plain, _ in rounds),
        "kernel_vs_simdkalman": statistics.median(batched / own for own, _, batched in rounds),
    }


def write_recording(path: Path, minutes: int) -> int:
    time_us, values = recording(0)
    columns = {
        name: column.astype(float).round(5) for name, column in zip(CHANNELS[:-1], values.T, strict=False)
    }
    with path.open("wb") as file:
        for lap in range(minutes * 60 // LENGTH_S):
            table = pl.DataFrame({"time_s": (time_us + lap * LENGTH_S * US_PER_S) / US_PER_S, **columns})
            table.write_csv(file, include_header=not lap)
    return minutes * 6000


def analyze_figures() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        short, long = Path(name, "short.csv"), Path(name, "long.csv")
        added_rows = write_recording(long, 120) - write_recording(short, 12)

        def cpu_s(path: Path) -> float:
            return _cpu_s(lambda: analyze_file(path, LINK, None, None, Path(name)))

        cpu_s(short)
        rounds = [(cpu_s(short), cpu_s(long), _filterpy_us(4)) for _ in range(3)]
    return {
        "analyze_us": statistics.median(
            1e6 * (long_s - short_s) / added_rows for short_s, long_s, _ in rounds
        ),
        "analyze_vs_filterpy": statistics.median(us * added_rows / (1e6 * (b - a)) for a, b, us in rounds),
        "analyze_time_for_10x_rows": statistics.median(long_s / short_s for short_s, long_s, _ in rounds),
    }
