"""How long a first use takes with an empty cache of compiled code, and how long the next takes.

Every run is a new process.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import metadata

import tyro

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


def seconds(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began


def cold_and_warm(arguments: list[str]) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(arguments, cache) for _ in range(2)]


def main(rounds: int = 3) -> None:
    """Print the median seconds of each use."""
    print(machine(), f"numba {metadata.version('numba')}", sep=", ")
    cold_and_warm(["-c", "import bddg_cli"])  # writes Python's bytecode, as pip does on installing
    print_header("Use", "Seconds with an empty cache", "Seconds the next time")
    for name, arguments in USES.items():
        times = [cold_and_warm(arguments) for _ in range(rounds)]
        print_row(name, *(f"{statistics.median(each):.1f}" for each in zip(*times, strict=True)))


if __name__ == "__main__":
    tyro.cli(main)
