"""A short sample of `make accuracy`, and the proving cases by their own scorer."""

import importlib.util

import numpy as np

from benchmarks.accuracy import run_one
from benchmarks.situations import SITUATIONS
from swaywatch.api import analyze

HOURS_LONG = ("long-calm", "sun")
# If 95% of all runs hold, a sample of 27 has more misses than this one time in 23.
MOST_MISSES = 3


def test_one_run_of_each_short_situation():
    runs = {name: run_one(name, run) for run, name in enumerate(SITUATIONS) if name not in HOURS_LONG}
    missed = [(name, figure) for name, figures in runs.items() for figure in figures if not figure.holds]
    assert len(runs) == len(SITUATIONS) - len(HOURS_LONG)
    assert [name for name, figure in missed if figure.name == "wrong_s"] == []
    assert len(dict(missed)) <= MOST_MISSES, missed


def test_every_proving_case_holds(proving, tmp_path):
    spec = importlib.util.spec_from_file_location("score", proving.parent / "score.py")
    score = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(score)
    cases, missed = sorted(proving.iterdir()), []
    for case in cases:
        found = analyze(case / "recording.csv.gz", case / "antenna.csv")
        found.theta.write_csv(tmp_path / "theta.csv")
        found.seconds.write_csv(tmp_path / "seconds.csv")
        truth, antenna = score.read(case / "truth.csv.gz"), score.read(case / "antenna.csv")
        width_deg = 2 * np.interp(3, -antenna["gain_db"], antenna["angle_deg"])
        figures = score.figures(case.name, truth, width_deg, tmp_path, score.CHECKS)
        missed += [(case.name, *figure) for *figure, holds in figures if not holds]
    assert len(cases) == 25
    assert missed == []
