"""How long a first use takes with an empty cache of compiled code, and how long the next takes.

Every run is a new process. The figures are seconds of processor time.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from importlib import metadata
from typing import Literal

import numpy as np
import tyro

from timing import machine, print_header, print_row, python_path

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
SEQUENCE = """
import time
import gymnasium
import bddg_env, bddg_training

def first_step(env):
    env.reset(seed=0)
    env.step(env.action_space.sample())
    print(time.process_time())

for settings in ({}, {"pursuer_limits": {"inertia": 3}}):
    first_step(gymnasium.make("bddg/Pursuers-v1", **settings))
    first_step(bddg_env.BatchEnv(1024, **settings))
    bddg_training.evaluate("pure-pursuit", "2v2", episodes=50, **settings)
    print(time.process_time())
"""
STAGES = [
    f"{stage}{game}"
    for game in ("", ", with inertia")
    for stage in ("A Gymnasium step", "Then `BatchEnv(1024)`", "Then `evaluate`")
]


def run(arguments: list[str], cache: str, commit: str | None) -> tuple[float, str]:
    """The seconds, and what it printed."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    if commit:
        environment["PYTHONPATH"] = python_path(commit)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def cold_and_warm(arguments: list[str], commit: str | None = None) -> list[tuple[float, str]]:
    with tempfile.TemporaryDirectory() as cache:
        return [run(arguments, cache, commit) for _ in range(2)]


def print_uses(rounds: int) -> None:
    print_header("Use", "Seconds with an empty cache", "Seconds the next time")
    for name, arguments in USES.items():
        times = [[seconds for seconds, _ in cold_and_warm(arguments)] for _ in range(rounds)]
        print_row(name, *(f"{statistics.median(each):.1f}" for each in zip(*times, strict=True)))


def print_sequence(rounds: int, commits: list[str | None]) -> None:
    outputs = [
        [printed for commit in commits for _, printed in cold_and_warm(["-c", SEQUENCE], commit)]
        for _ in range(rounds)
    ]
    clocks = np.array([[printed.split() for printed in each] for each in outputs], float)
    stages = np.concatenate([np.diff(clocks, prepend=0), clocks[..., -1:]], axis=-1)
    suffixes = [f" at {commit}" if commit else "" for commit in commits]
    caches = "Empty cache", "Next time"
    print_header("In one process", *(cache + suffix for suffix in suffixes for cache in caches))
    for name, times in zip([*STAGES, "In all"], np.median(stages, axis=0).T, strict=True):
        print_row(name, *(f"{seconds:.1f}" for seconds in times))


def main(
    parts: tuple[Literal["uses", "sequence"], ...] = ("uses", "sequence"),
    rounds: int = 3,
    commit: str | None = None,
) -> None:
    """Print the median seconds of each use, and of each stage in a sequence of uses.

    Args:
        commit: Time the sequence at this commit too.
    """
    print(machine(), f"numba {metadata.version('numba')}", sep=", ")
    commits = [None, commit] if commit else [None]
    for each in commits:  # writes Python's bytecode, as pip does on installing
        cold_and_warm(["-c", "import bddg_cli"], each)
    if "uses" in parts:
        print_uses(rounds)
    if "sequence" in parts:
        print_sequence(rounds, commits)


if __name__ == "__main__":
    tyro.cli(main)
