"""What each feature costs through each interface, as a multiple of the plain game's step.

A step includes its share of the resets, and through Gymnasium the actions of the evaders. A game
and the plain one take turns on one core. Time inside a user's own function is not counted.
"""

import itertools
import statistics
import time
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np
import tyro

import contenders
from bddg_agents import Mixture
from bddg_env import Games, Scenario
from bddg_training import get_suite
from timing import machine, pin, print_header, print_row

# How to make each, its games, and whether it has an opponent.
INTERFACES = {
    "`parallel_env`": (contenders.parallel_env, 1, False),
    "`gymnasium.make`": (contenders.single_env, 1, True),
    "`make_vec(64)`": (contenders.make_vec, 64, True),
    "`BatchEnv(64)`": (contenders.batch_env, 64, False),
    "`BatchEnv(4096)`": (contenders.batch_env, 4096, False),
}
TURN_SECONDS = 0.04
WARM_UP_STEPS, WARM_UP_SECONDS = 500, 1.5  # until episodes end at a steady rate


class Stopwatch:
    """Adds up the time inside the user's functions."""

    seconds = 0.0

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        began = time.perf_counter()
        answer = self.function(*arguments)
        Stopwatch.seconds += time.perf_counter() - began
        return answer


def features(n: int, m: int) -> dict[str, dict[str, Any]]:
    """The settings of each row. A row with an "opponent" needs an interface that has one."""

    def draw(rng: np.random.Generator) -> Scenario:
        pursuers = rng.uniform((0, 0), (20, 5), (n, 2))
        return Scenario(pursuers, rng.uniform((0, 6), (20, 14), (m, 2)), 1.1, 0.7)

    def show(games: Games) -> np.ndarray:
        return np.concatenate([games.positions, games.speeds[..., None]], axis=-1)

    def pay(before: Games, after: Games) -> np.ndarray:
        return after.score - before.score

    committed = {"assignment": "committed"}
    turning = get_suite("1v1-turning").settings | {"assignment": "optimal"}
    limits = {
        "Delay": {"delay": 9},
        "Inertia": {"inertia": 3},
        "Noise, range and turn radius": {"noise": 0.5, "sensing_range": 10, "turn_radius": 2},
    }
    rows: dict[str, dict[str, Any]] = {
        "Committed": committed,
        "Switching": {"assignment": "switching"},
        "Shaped reward": {"reward": "shaped"},
        "Discrete actions": {"action_type": "discrete"},
        "A disc as the zone": {"zone": {"points": [[0, 0]], "radius": 2}},
    }
    for name, own in limits.items():
        rows[f"{name}, learner"] = {"pursuer_limits": own}
        rows[f"{name}, opponent"] = {"evader_limits": own, "opponent": "saddle-point"}
    return rows | {
        "Separate views with messages": committed | {"pursuer_limits": contenders.OWN_VIEWS},
        "Ordered starts": {"starts": {"ordered": True}},
        "Hand-over at the choice": committed | {"hand_over": "choice"},
        "Hand-over at sight": {"pursuer_limits": {"sensing_range": 8}, "hand_over": "sight"},
        "Hidden carrier": committed | {"carrier": "hidden"},
        "`Mixture` opponent": {
            "opponent": Mixture(["saddle-point", "straight-to-border", "held-heading"])
        },
        "`value-iteration` opponent": turning | {"opponent": "value-iteration"},
        "Own starts, a function": {"starts": Stopwatch(draw)},
        "Own starts, a list": {"starts": [draw(np.random.default_rng(k)) for k in range(100)]},
        "Own observation": {"observation": Stopwatch(show)},
        "Own reward": {"reward": Stopwatch(pay)},
    }


class Player:
    """Plays one game through one interface, with random actions."""

    def __init__(self, interface: str, settings: dict[str, Any]) -> None:
        make, size, _ = INTERFACES[interface]
        self._step, self._counts = make(size, 1, **settings), itertools.count()
        self._step(0)  # compiles
        deadline = time.perf_counter() + WARM_UP_SECONDS
        while (count := next(self._counts)) < WARM_UP_STEPS and time.perf_counter() < deadline:
            self._step(count)

    def seconds_a_step(self) -> float:
        began, steps, Stopwatch.seconds = time.perf_counter(), 0, 0.0
        while (elapsed := time.perf_counter() - began) < TURN_SECONDS:
            self._step(next(self._counts))
            steps += 1
        return (elapsed - Stopwatch.seconds) / steps


def cell(player: Player, plain: Player, rounds: int) -> str:
    ratios = [player.seconds_a_step() / plain.seconds_a_step() for _ in range(rounds)]
    digits = 1 if statistics.median(ratios) < 10 else 0
    return f"{statistics.median(ratios):.{digits}f} ({max(ratios):.{digits}f})"


def print_table(teams: str, only: tuple[str, ...], rounds: int) -> None:
    n, m = map(int, teams.split("v"))
    sizes = {"n_pursuers": n, "n_evaders": m}
    plain = {interface: Player(interface, sizes) for interface in INTERFACES}
    print_header(teams, *INTERFACES)
    times = ([player.seconds_a_step() for _ in range(rounds)] for player in plain.values())
    print_row("Plain, in µs", *(f"{1e6 * statistics.median(each):,.0f}" for each in times))
    for name, settings in features(n, m).items():
        if only and not any(word.lower() in name.lower() for word in only):
            continue
        cells = [
            cell(Player(interface, settings | sizes), plain[interface], rounds)
            if has_opponent or "opponent" not in settings
            else ""
            for interface, (_, _, has_opponent) in INTERFACES.items()
        ]
        print_row(name, *cells)


def main(
    teams: tuple[str, ...] = ("2v2", "4v3"), only: tuple[str, ...] = (), rounds: int = 5
) -> None:
    """Print a table for each size of the teams: the median round, and in brackets the worst.

    Args:
        only: Keep the rows whose names contain one of these words.
    """
    pin(1)
    print(machine(), f"numba {metadata.version('numba')}", sep=", ")
    for each in teams:
        print_table(each, only, rounds)


if __name__ == "__main__":
    tyro.cli(main)
