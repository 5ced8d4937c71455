"""`make accuracy`: seeded random runs of the simulator through all four services."""

import argparse
import multiprocessing
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.figures import Columns, Figure, cause_figures, theta_figures
from benchmarks.situations import Case, draw
from swaywatch.api._pipeline import run_samples
from swaywatch.shared.messages.channels import US_PER_S, Samples
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.tables import seconds_table, theta_table
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.simulation.link import SimulatedLink


def simulate(case: Case, seed: int) -> tuple[list[Samples], Columns]:
    blocks, truths = [], []
    for stretch in SimulatedLink(case.scenario, seed).stretches(case.seconds):
        time_us, values = stretch.samples()
        if case.reboot_s is not None:
            time_us = time_us - round(case.reboot_s * US_PER_S) * (time_us >= case.reboot_s * US_PER_S)
        blocks.append(Samples(time_us, values))
        truths.append(stretch.truth)
    return blocks, {name: np.concatenate([truth[name] for truth in truths]) for name in truths[0]}


def judge(case: Case, blocks: list[Samples], truth: Columns) -> list[Figure]:
    link = Link(pattern=case.scenario.datasheet, vertical_pattern=case.scenario.vertical_datasheet)
    thetas, causes = [], []
    for turn in run_samples({"a": (link, blocks)}):
        thetas += turn.items[Topic.THETA]
        causes += [row for row in turn.items[Topic.CAUSES] if row.samples]
    found, flags = (
        {c.name: c.to_numpy() for c in table} for table in (theta_table(thetas), seconds_table(causes))
    )
    return [*theta_figures(case, truth, found), *cause_figures(case, truth, flags)]


def run_one(run: int) -> tuple[str, list[Figure]]:
    name, case = draw(run)
    return name, judge(case, *simulate(case, run))


def _table(results: list[tuple[str, list[Figure]]]) -> Iterator[str]:
    by_name = defaultdict(list)
    for name, figures in results:
        by_name[name].append(figures)
    yield f"{'situation':20}{'hold':>7}{'median angle%':>15}{'worst':>7}"
    for name, runs in by_name.items():
        angles = [figure.value for figures in runs for figure in figures if figure.name == "angle%"]
        held = sum(all(figure.holds for figure in figures) for figures in runs)
        yield f"{name:20}{f'{held}/{len(runs)}':>7}{np.median(angles):15.2f}{max(angles):7.2f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    arguments = parser.parse_args()
    runs, results = range(arguments.first, arguments.first + arguments.runs), []
    # polars does not survive a fork.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for run, (name, figures) in zip(runs, pool.map(run_one, runs), strict=True):
            results.append((name, figures))
            if missed := [f"{f.name} {f.value:.3f} (limit {f.limit:g})" for f in figures if not f.holds]:
                print(f"run {run}, {name}: {', '.join(missed)}", flush=True)
    print(*_table(results), sep="\n")
    held = sum(all(figure.holds for figure in figures) for _, figures in results)
    wrong = sum(not figure.holds for _, figures in results for figure in figures if figure.name == "wrong_s")
    print(f"{held} of {len(runs)} simulated runs meet every limit; {wrong} are confidently wrong.")
    return int(held < 0.95 * len(runs) or wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
