"""Time and memory of `BatchEnv` over team sizes, batch sizes and a long run, on one core."""

import time
import tracemalloc
from itertools import product
from typing import Any

import tyro

import bddg_env
from contenders import OWN_VIEWS
from timing import machine, peak_megabytes, pin, print_header, print_row

TEAMS = [
    (1, 1),
    (2, 2),
    (5, 3),
    (5, 5),
    (12, 6),
    (10, 10),
    (20, 20),
    (30, 20),
    (50, 50),
    (100, 100),
]
OBSERVATION_BYTES = 2**22  # per step, which sets the batch size for each team size
STEPS = 600
EPISODE_STEPS = 200  # so that every size pays for three resets


def started(size: int, n: int, m: int, **rules: Any) -> tuple[bddg_env.BatchEnv, object, int]:
    env = bddg_env.BatchEnv(size, n_pursuers=n, n_evaders=m, max_cycles=EPISODE_STEPS, **rules)
    observations = env.reset(seed=0)[0]
    env.action_space.seed(0)
    actions = env.action_space.sample()
    env.step(actions)
    return env, actions, observations.nbytes


def measure(size: int, n: int, m: int, label: str = "", **rules: Any) -> None:
    env, actions, observation_bytes = started(size, n, m, **rules)
    for _ in range(EPISODE_STEPS + 1):
        env.step(actions)
    start = time.perf_counter()
    for _ in range(STEPS):
        env.step(actions)
    seconds = (time.perf_counter() - start) / STEPS
    tracemalloc.start()
    env, actions, _ = started(size, n, m, **rules)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rates = f"{size / seconds:,.0f}", f"{1e9 * seconds / observation_bytes:.2f}"
    print_row(
        f"{n}v{m}{label}",
        f"{size:,}",
        *rates,
        f"{observation_bytes / 1e6:.3g}",
        f"{peak / 1e6:.3g}",
    )


def long_run() -> None:
    print_header("Million steps of 2v2", "Peak process MB")
    env, actions, _ = started(4096, 2, 2)
    for spell in range(1, 4):
        for _ in range(100_000_000 // 4096):
            env.step(actions)
        print_row(100 * spell, f"{peak_megabytes():.1f}")


def main(views: bool = False) -> None:
    """With --views, compare own views and messages with the plain game instead."""
    pin(1)
    print(machine())
    if not views:
        long_run()
    rates = "Steps a second", "ns per observation byte"
    print_header("Teams", "Envs", *rates, "Observations MB", "Peak allocated MB")
    if views:
        for (n, m), mode in product([(3, 2), (30, 20)], ("committed", "optimal")):
            size = OBSERVATION_BYTES // started(1, n, m, assignment=mode)[2]
            measure(size, n, m, f", {mode}", assignment=mode)
            measure(size, n, m, f", {mode}, own views", assignment=mode, pursuer_limits=OWN_VIEWS)
        return
    for n, m in TEAMS:
        measure(OBSERVATION_BYTES // started(1, n, m)[2], n, m)
    for size in (1, 100, 1000, 10_000, 100_000):
        measure(size, 2, 2)


if __name__ == "__main__":
    tyro.cli(main)
