"""Exact solve times on one core: by size, beside the paper's enumeration, and by formation."""

import itertools
import multiprocessing
import statistics
import time
from collections.abc import Callable
from functools import cache

import bddg_env
import bddg_training
from formations import FORMATIONS, random_start
from timing import machine, peak_megabytes, pin, print_header, print_row

SIZES = {
    (2, 2): 25,
    (5, 3): 25,
    (8, 4): 9,
    (12, 6): 5,
    (150, 100): 15,
    (1000, 1000): 5,
    (1000, 600): 3,
}
ENUMERATION_LIMIT = 12  # pursuers


def enumerated(scenario: bddg_env.Scenario, radius: float) -> tuple[int, float]:
    """The paper's method in plain Python: every way to deal out all pursuers in ones and twos."""
    n, m = scenario.n_pursuers, scenario.n_evaders

    @cache
    def height(evader: int, crew: tuple[int, ...]) -> float:
        targets = [evader if i in crew else -1 for i in range(n)]
        return bddg_env.solve(scenario, radius, targets).value

    def best(evader: int, free: frozenset[int]) -> tuple[int, float]:
        if evader == m:
            return 0, 0.0
        outcomes = []
        for size in (1, 2):
            if m - evader - 1 <= len(free) - size <= 2 * (m - evader - 1):
                for crew in itertools.combinations(sorted(free), size):
                    captures, value = best(evader + 1, free.difference(crew))
                    own = height(evader, crew)
                    outcomes.append((captures + (own > 0), value + own))
        return max(outcomes)

    return best(0, frozenset(range(n)))


def measure(n: int, m: int, radius: float) -> list[str]:
    for warm_up in ((2, 2), (40, 20)):
        bddg_env.solve(random_start(*warm_up, seed=0), radius)
    times, values = [], []
    for seed in range(SIZES[n, m]):
        scenario, start = random_start(n, m, seed), time.perf_counter()
        values.append(bddg_env.solve(scenario, radius).value)
        times.append(1000 * (time.perf_counter() - start))
    enumeration = ""
    if n <= ENUMERATION_LIMIT:
        start = time.perf_counter()
        value = enumerated(random_start(n, m, 0), radius)[1]
        enumeration = f"{1000 * (time.perf_counter() - start):,.1f}"
        if abs(value - values[0]) > 1e-8:
            raise AssertionError(f"Enumeration gives {value}, but the solver {values[0]}.")
    return [
        f"{statistics.median(times):,.2f}",
        f"{max(times):,.2f}",
        enumeration,
        f"{peak_megabytes():.0f}",
    ]


def print_formations() -> None:
    """Every formation is solved in turn for each seed, so that noise treats them alike."""
    times = {name: [] for name in FORMATIONS}
    bddg_env.solve(random_start(40, 20, seed=0), 0.2)
    for seed, name in itertools.product(range(10), FORMATIONS):
        scenario, start = FORMATIONS[name](150, 100, seed), time.perf_counter()
        bddg_env.solve(scenario, 0.2)
        times[name].append(1000 * (time.perf_counter() - start))
    print_header("150v100", "Median ms", "Slowest ms", "Slowest over the median random start")
    for name, row in times.items():
        ratio = max(row) / statistics.median(times["random"])
        print_row(name, f"{statistics.median(row):.0f}", f"{max(row):.0f}", f"{ratio:.1f}")


def evaluation(episodes: int) -> list[str]:
    bddg_training.evaluate("saddle-point", "30v20", episodes=2, search="none")
    start = time.perf_counter()
    bddg_training.evaluate("saddle-point", "150v100", episodes=episodes, search="none")
    return [f"{time.perf_counter() - start:.1f}", f"{peak_megabytes():.0f}"]


def alone(function: Callable[..., list[str]], *arguments: object) -> list[str]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # for its own peak memory
        return pool.apply(function, arguments)


if __name__ == "__main__":
    pin(1)
    print(machine())
    times = "Median ms", "Slowest ms", "Enumeration ms"
    print_header("Game", "Radius", "Starts", *times, "Peak process MB")
    for (n, m), radius in itertools.product(SIZES, (0.0, 0.2)):
        print_row(f"{n}v{m}", radius, SIZES[n, m], *alone(measure, n, m, radius))
    print_formations()
    print_header("Starts of 150v100 in `evaluate`", "Seconds", "Peak process MB")
    for episodes in (100, 1000):
        print_row(f"{episodes:,}", *alone(evaluation, episodes))
