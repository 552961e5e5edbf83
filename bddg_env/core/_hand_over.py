"""When games are handed over to optimal play. `rules/_hand_over.py` has what happens then."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from bddg_env._records import COMMITTED
from bddg_env._support import Array
from bddg_env.limits import read_beliefs
from bddg_env.rules._episodes import begin_each
from bddg_env.rules._hand_over import hand_over
from bddg_env.solver._assignment import assign_optimally

_Games: TypeAlias = Any  # `Games`, whose module imports this one
_OF_THE_VALUE = ("penalty", "start_value", "start_value_without_penalty", "state_value")


def sees_all(games: _Games) -> Array:
    """(games,): whether the pursuers are shown every evader that still runs."""
    shown, state = np.empty((*games._players.shape, 2)), games._limit_state.shared()
    read_beliefs(state, games._players, games._games, games._rules, 0, shown)
    return ~(np.isnan(shown[..., 0]) & games._players["active"]).any(axis=1)


def open_at_best_targets(games: _Games, indices: Array) -> None:
    """A hand-over at sight pays for the best assignment, so that assignment sets V too."""
    best, rules = games._take(indices), games._rules
    if games.settings.n_evaders > 1:  # then a breach frees pursuers, and needs a penalty
        rules = rules._replace(assignment=COMMITTED)
    begin_each(best._players_with_best_targets(), best._games, np.arange(len(best)), rules, True)
    records = games._games
    for field in (*_OF_THE_VALUE, "uncaught_miss"):
        records[field][indices] = best._games[field]
    records["step_limit"][indices] = np.maximum(records["step_limit"][indices], best.step_limit)


@contextmanager
def after_step(games: _Games, rewards: Array) -> Iterator[None]:
    """The block plays a step. The games that are then due are finished, and paid in `rewards`."""
    is_due, records, starts = games.running.copy(), games._games, None
    at_sight = games.settings.hand_over == "sight"
    # Where the pursuers see all from the start, nobody moves before the hand-over.
    if at_sight and len(still := (is_due & (records["steps"] == 0)).nonzero()[0]):
        still = still[sees_all(games._take(still))]
        starts = games._take(still)
    yield
    if at_sight:
        is_due &= ~records["terminated"] & sees_all(games)
    if starts:
        games._players[still], records[still] = starts._players, starts._games
        games._progress[still], records["steps"][still], is_due[still] = 0, 1, True
    if len(due := is_due.nonzero()[0]):
        if at_sight:
            assign_optimally(games._players, due, games.settings.n_pursuers, games._geometry)
        hand_over(games._players, records, games._progress, due, games._rules, rewards)
