"""150v100 with players scattered round a few bases, beside release e4ae401 in the same run.

The release gets a time limit, as some of these take it minutes. It needs a git checkout.
The argument `crowds` or `others` picks one half of the table.
"""

import io
import itertools
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import bddg_env
from formations import FORMATIONS, random_start, scattered
from timing import machine, pin, print_header, print_row

RELEASE, RELEASE_SECONDS = "e4ae401", 3
ROOT = Path(__file__).parent.parent
SCATTERED = {"pursuers": (1, 0), "evaders": (0, 1), "both": (1, 1)}
SCATTERS, SEEDS, GROUPS = (0.01, 0.1, 0.5), range(3), (1, 2)
OTHER_SIZES = {(5, 3): 25, (12, 6): 25, (30, 20): 25, (1000, 1000): 5, (1000, 600): 5}


def crowds() -> dict[str, list[bddg_env.Scenario]]:
    return {
        f"{count} bases, {who} by {scatter}": [
            scattered(count, scatter * pursuers, scatter * evaders, 150, 100, seed, groups)
            for seed, groups in itertools.product(SEEDS, GROUPS)
        ]
        for (who, (pursuers, evaders)), count, scatter in itertools.product(
            SCATTERED.items(), (2, 3), SCATTERS
        )
    }


def others() -> dict[str, list[bddg_env.Scenario]]:
    """The formations, and random starts of other sizes, which must be no slower than they were."""
    return {
        name: [formation(150, 100, seed) for seed in range(10)]
        for name, formation in FORMATIONS.items()
    } | {
        f"random {n}v{m}": [random_start(n, m, seed) for seed in range(count)]
        for (n, m), count in OTHER_SIZES.items()
    }


TABLES = {"crowds": crowds, "others": others}


def serve(time_limit: float | None) -> None:
    """Solve each start that comes in, with whichever version this process has imported."""
    warnings.simplefilter("ignore")
    bddg_env.solve(scattered(2, 0.1, 0.1, 40, 28, 0), 0.2)
    for line in sys.stdin:
        scenario, start = bddg_env.Scenario(**json.loads(line)), time.perf_counter()
        solution = bddg_env.solve(scenario, 0.2, time_limit=time_limit)
        print(json.dumps(solution.to_dict() | {"seconds": time.perf_counter() - start}), flush=True)


def start_server(sources: str | Path, time_limit: float | None) -> subprocess.Popen[str]:
    command = [sys.executable, __file__, "--serve", json.dumps(time_limit)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(sources)}, **pipes)


def ask(server: subprocess.Popen[str], scenario: bddg_env.Scenario) -> dict:
    print(json.dumps(scenario.to_dict()), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compared(ours: dict, theirs: dict) -> tuple[dict, dict]:
    """Neither may beat the other's bounds, and our count of breaches must be proved."""
    for found, other in (ours, theirs), (theirs, ours):
        is_better = (
            found["breaches"] <= other["breaches"] and found["value"] > other["value_bound"] + 1e-7
        )
        if is_better or found["breaches"] < other["breach_bound"]:
            raise AssertionError(f"The two versions disagree: {found['value']}, {other['value']}.")
    if ours["breaches"] != ours["breach_bound"]:
        raise AssertionError("The count of breaches is in doubt.")
    return ours, theirs


def cells(results: tuple[dict, ...]) -> list[str]:
    times = [1000 * result["seconds"] for result in results]
    proved = sum(result["optimal"] for result in results)
    return [f"{statistics.median(times):.4g}", f"{max(times):.4g}", f"{proved}/{len(results)}"]


def main(tables: list[str]) -> None:
    pin(1)
    print(machine())
    archive = subprocess.check_output(["git", "archive", RELEASE, "bddg_env"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        with start_server(ROOT, None) as new, start_server(folder, RELEASE_SECONDS) as old:
            solvers = partial(ask, new), partial(ask, old)
            for solver in solvers:  # so that both have started before either is timed
                solver(random_start(5, 3, 0))
            columns = "Median ms", "Slowest ms", "Proved"
            theirs = (f"Release, cut at {RELEASE_SECONDS} s: {columns[0]}", *columns[1:])
            print_header("Game", *columns, "Largest share of V in doubt", *theirs)
            for name, starts in (row for table in tables for row in TABLES[table]().items()):
                pairs = [compared(*(solver(start) for solver in solvers)) for start in starts]
                ours, released = zip(*pairs, strict=True)
                doubt = max(result["value_bound"] / result["value"] - 1 for result in ours)
                print_row(name, *cells(ours), f"{doubt:.1g}", *cells(released))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(json.loads(sys.argv[2]))
    else:
        main(sys.argv[1:] or list(TABLES))
