"""What a step of a batch returns."""

from functools import lru_cache
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from bddg_env._compiler import inlined, shaped
from bddg_env._records import Record, Rules, is_over
from bddg_env._support import Array
from bddg_env.core.speed._layouts import Layout
from bddg_env.rules._rewards import payoff, reward, score, write_outcomes

INFO_KEYS = ("value", "payoff", "score", "breaches")  # those with one figure for a game


class Results(NamedTuple):
    """Every array has a row per game. The first five have a column for each observer."""

    observations: Array
    rewards: Array
    terminated: Array  # also at the step limit, which settles the game, so no learner bootstraps
    truncated: Array
    active: Array
    value: Array
    payoff: Array
    score: Array
    breaches: Array
    outcomes: Array
    progress: Array  # without columns under other rewards
    finished: Array  # whether every evader of the game as shown has finished
    stood_still: Array  # whether it was over before the step, and is not yet restarted

    def info(self) -> dict[str, Array]:
        """The figures that concern a whole game."""
        info = {
            "value": self.value,
            "payoff": self.payoff,
            "score": self.score,
            "breaches": self.breaches,
            "outcomes": self.outcomes,
        }
        if self.progress.size:
            info["progress"] = self.progress
        return info


def empty_results(layout: Layout, size: int) -> Results:
    return Results._make(starmap(np.empty, _shapes_and_types(layout, size)))


@lru_cache(256)
def _shapes_and_types(layout: Layout, size: int) -> list[tuple[tuple[int, ...], np.dtype[Any]]]:
    n = layout.n_observers
    by_name = {
        "observations": ((size, n, layout.n_features), "f4"),
        "rewards": ((size, n), "f8"),
        "breaches": ((size,), "i8"),
        "outcomes": ((size, layout.n_evaders), "f8"),
        "progress": ((size, layout.progress_width), "f8"),
        **dict.fromkeys(("terminated", "truncated", "active"), ((size, n), "?")),
        **dict.fromkeys(("value", "payoff", "score"), ((size,), "f8")),
        **dict.fromkeys(("finished", "stood_still"), ((size,), "?")),
    }
    return [(by_name[name][0], np.dtype(by_name[name][1])) for name in Results._fields]


@inlined
def report(
    layout: Layout,
    players: Array,
    game: Record,
    progress: Array,
    rules: Rules,
    out: Results,
    g: int,
) -> None:
    """Fill in row g, but for its observations and `stood_still`."""
    paid, shape = reward(game, rules), (len(out.rewards), layout.n_observers)
    rewards, active = shaped(out.rewards, shape)[g], shaped(out.active, shape)[g]
    terminated, truncated = shaped(out.terminated, shape)[g], shaped(out.truncated, shape)[g]
    for k in range(layout.n_observers):
        agent = layout.first_observer + k
        rewards[k] = paid if agent < layout.n_pursuers else 0.0 - paid
        terminated[k], truncated[k] = is_over(game), game.truncated
        active[k] = players[agent].active
    out.value[g], out.payoff[g], out.score[g] = game.start_value, payoff(game), score(game)
    out.breaches[g], out.finished[g] = game.breaches, game.terminated
    write_outcomes(players, game, rules, shaped(out.outcomes, (shape[0], layout.n_evaders))[g])
    for j in range(len(progress)):
        out.progress[g, j] = progress[j]
