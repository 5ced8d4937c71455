"""Accuracy in ordinary wind by the level's poll rate and step, as a Markdown table.

python -m benchmarks.polling [--runs N] [--first SEED] [--smoothing-s S]
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.accuracy import judge, on_all_cores
from benchmarks.draws import simulate
from benchmarks.field import STEPS_DB, FieldCase, poll, windy
from benchmarks.figures import Figure

_PERIODS_S = {"10 a second": 0.1, "5 a second": 0.2, "2 a second": 0.5, "1 a second": 1.0}
_PERIODS_S |= {"1 in 2 s": 2.0, "1 in 5 s": 5.0, "1 in 10 s": 10.0}
_SECONDS = 420
_MOST_LAG_S = 0.3
# A cell's error means little unless θ was given and its stated error was honest.
_HONESTY = ("valid", "in2std", "wrong_s")


def run_one(period_s: float, step_db: float, smoothing_s: float, seed: int) -> dict[str, Figure]:
    """A seed has the same mast, wind and lag in every cell."""
    rng = np.random.default_rng([8, seed])
    scenario = windy(rng, rssi_lag_s=rng.uniform(0, _MOST_LAG_S), rssi_smoothing_s=smoothing_s)
    radio = replace(scenario.radio, poll=poll(rng, period_s), rssi_step_db=step_db)
    case = FieldCase(replace(scenario, radio=radio), _SECONDS)
    return {figure.name: figure for figure in judge(case, *simulate(case, seed))}


def cell(runs: list[dict[str, Figure]]) -> str:
    """A run that is never valid counts as infinitely wrong."""
    angles = [figures["angle%"].value if "angle%" in figures else np.inf for figures in runs]
    missed = sum(any(not figures[name].holds for name in _HONESTY if name in figures) for figures in runs)
    return f"{np.median(angles):.1f} ({max(angles):.1f})" + (f" †{missed}" if missed else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="For each cell.")
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    parser.add_argument("--smoothing-s", type=float, default=0.0, help="The receiver's time constant.")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.runs)
    results = on_all_cores(run_one, product(_PERIODS_S.values(), STEPS_DB, [arguments.smoothing_s], seeds))
    print("| Readings |", *(f"{step_db:g} dB steps |" for step_db in STEPS_DB))
    print("|---" * (1 + len(STEPS_DB)) + "|")
    for name in _PERIODS_S:
        print(f"| {name} |", *(f"{cell([next(results) for _ in seeds])} |" for _ in STEPS_DB), flush=True)
    print(
        f"\nRMS error of θ in % of the beamwidth: the median (and the worst) of {len(seeds)} simulated runs, "
        f"from {FieldCase.settled_s} s to {_SECONDS} s.\nThe level is up to {_MOST_LAG_S} s late, and "
        f"smoothed over {arguments.smoothing_s:g} s. † counts runs that miss any of {', '.join(_HONESTY)}."
    )


if __name__ == "__main__":
    main()
