"""How long a first use takes, beside an earlier release on the same machine.

Every run is a new process. The two versions take turns, so that a noisy machine treats them alike.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path

import tyro

from speed import RELEASE, ROOT, checkout, python_path
from timing import machine, print_header, print_row

FIRST_STEP = """
import os
import bddg_env
env = bddg_env.parallel_env()
env.reset()
env.step({agent: env.action_space(agent).sample() for agent in env.agents})
os._exit(0)
"""
USES = {
    "Import to the first step of `parallel_env`": ["-c", FIRST_STEP],
    "`bddg solve`": ["-m", "bddg_cli", "solve"],
    "`bddg play`": ["-m", "bddg_cli", "play"],
}


def seconds(command: list[str], code: Path, cache: str) -> float:
    environment = os.environ | {"PYTHONPATH": python_path(code), "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began


def cold_and_warm(arguments: list[str], code: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [seconds([sys.executable, *arguments], code, cache) for _ in range(2)]


def print_first_uses(rounds: int) -> None:
    versions = ROOT, checkout(RELEASE)
    for code in versions:  # Python's bytecode, which pip writes as it installs
        cold_and_warm(["-c", "import bddg_cli"], code)
    columns = "Seconds", RELEASE, "Ratio of medians", "Lowest to highest round"
    print_header("With an empty cache", *columns, "Seconds the next time", RELEASE)
    for name, arguments in USES.items():
        times = [
            [t for code in versions for t in cold_and_warm(arguments, code)] for _ in range(rounds)
        ]
        cold, warm, cold_before, warm_before = map(statistics.median, zip(*times, strict=True))
        ratios = [ours / theirs for ours, _, theirs, _ in times]
        ratio = f"{cold / cold_before:.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"
        print_row(
            name, f"{cold:.1f}", f"{cold_before:.1f}", *ratio, f"{warm:.1f}", f"{warm_before:.1f}"
        )


def print_quick_tests() -> None:
    subprocess.run(["make", "--silent", ".venv/ready"], cwd=ROOT, check=True)
    print_header("Once installed", "Seconds with an empty cache", "Seconds the next time")
    with tempfile.TemporaryDirectory() as cache:
        times = [seconds(["make", "test"], ROOT, cache) for _ in range(2)]
    print_row("`make test`", *(f"{each:.0f}" for each in times))


def main(rounds: int = 3, make_test: bool = False) -> None:
    """With --make-test, this times `make test` instead."""
    print(machine(), f"numba {metadata.version('numba')}", sep=", ")
    if make_test:
        print_quick_tests()
    else:
        print_first_uses(rounds)


if __name__ == "__main__":
    tyro.cli(main)
