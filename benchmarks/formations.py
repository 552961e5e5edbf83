"""Starts as people type them in, whose ties and symmetries are hard on a solver."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bddg_env import Scenario, Starts
from bddg_env.scenarios._starts import player_ranges


def random_start(n: int, m: int, seed: int) -> Scenario:
    """From the default ranges, holdable or not."""
    ranges = player_ranges(Starts(), n, m)
    drawn = np.random.default_rng(seed).uniform(ranges[..., 0], ranges[..., 1])
    return Scenario(drawn[:n, :2], drawn[n:, :2], drawn[:n, 2], drawn[n:, 2])


def _width(n: int, m: int) -> float:
    return player_ranges(Starts(), n, m)[0, 0, 1]


def bases(count: int, n: int, m: int, seed: int, alike: bool = True) -> Scenario:
    """Pursuers share a few places on the border."""
    start, places = random_start(n, m, seed), (np.arange(n) % count + 0.5) / count * _width(n, m)
    speeds = 1.1 if alike else start.pursuer_speeds
    return Scenario(
        np.column_stack([places, 0 * places]), start.evaders, speeds, start.evader_speeds
    )


def grids(rows: int, n: int, m: int, seed: int) -> Scenario:
    """Both teams are evenly spaced, each at one speed. The seed sets the evaders' height."""

    def grid(size: int, height: float) -> np.ndarray:
        columns = np.linspace(0, _width(n, m), -(-size // rows))
        return np.array([(x, height + row) for row in range(rows) for x in columns][:size])

    return Scenario(grid(n, 0), grid(m, 8 + seed), 1, 0.7)


def bases_against_a_line(count: int, n: int, m: int, seed: int) -> Scenario:
    """On a narrow field, where every evader is worth a pair."""
    places, line = np.linspace(0, 20, count)[np.arange(n) % count], np.linspace(0, 20, m)
    return Scenario([(x, 0) for x in places], [(x, 10 + seed) for x in line], 1, 0.7)


def mirrored(n: int, m: int, seed: int) -> Scenario:
    """The right half is the mirror image of the left. Both sizes must be even."""
    half = random_start(n // 2, m // 2, seed)
    teams = (np.vstack([team, team * (-1, 1)]) for team in (half.pursuers, half.evaders))
    return Scenario(*teams, np.tile(half.pursuer_speeds, 2), np.tile(half.evader_speeds, 2))


def scattered(
    count: int, pursuers: float, evaders: float, n: int, m: int, seed: int, groups: int = 1
) -> Scenario:
    """Pursuers stand round a few bases and evaders in groups above them, with these deviations.

    So close together, thousands of assignments nearly tie.
    """
    rng, bases_x = np.random.default_rng(seed), np.linspace(0, 16, count)[np.arange(n) % count]
    groups_x = (np.arange(m) % groups + 0.5) / groups * 16
    return Scenario(
        np.column_stack([bases_x, np.zeros(n)]) + rng.normal(size=(n, 2)) * pursuers,
        np.column_stack([groups_x, np.full(m, 10)]) + rng.normal(size=(m, 2)) * evaders,
        1,
        0.8,
    )


FORMATIONS: dict[str, Callable[[int, int, int], Scenario]] = {
    "random": random_start,
    "two bases": partial(bases, 2),
    "three bases": partial(bases, 3),
    "two bases, mixed speeds": partial(bases, 2, alike=False),
    "three bases, mixed speeds": partial(bases, 3, alike=False),
    "two bases against a line": partial(bases_against_a_line, 2),
    "three bases against a line": partial(bases_against_a_line, 3),
    "lines": partial(grids, 1),
    "grids": partial(grids, 5),
    "mirror images": mirrored,
}
