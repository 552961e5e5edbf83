"""The two hottest kernels, compiled again with the team sizes as constants so that loops unroll.

That costs a few seconds for each size, so only large batches of small teams ask for it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from bddg_env._dynamics import advance
from bddg_env._jit import kernel
from bddg_env._observations import observe
from bddg_env._records import VECTOR, Array, Rules

_LEAST_GAMES = 1024
_MOST_PLAYERS = 8


class Kernels(NamedTuple):
    advance: Callable[..., None]
    observe: Callable[..., None]


def kernels_for(teams: Array, rules: Rules) -> Kernels:
    size, n_players = teams.shape
    if size < _LEAST_GAMES or n_players > _MOST_PLAYERS or rules.action_type != VECTOR:
        return _GENERAL
    return _unrolled(rules.n_pursuers, n_players)


_GENERAL = Kernels(advance, observe)


@cache
def _unrolled(n: int, n_players: int) -> Kernels:
    # The outer conditions always hold. They are there to tell the compiler so.
    @kernel
    def unrolled_advance(teams: Array, games: Array, actions: Array, rules: Rules) -> None:
        if rules.n_pursuers == n and teams.shape[1] == n_players and rules.action_type == VECTOR:
            advance(teams, games, actions, rules)

    @kernel
    def unrolled_observe(
        teams: Array, games: Array, first: int, stop: int, rules: Rules, out: Array, active: Array
    ) -> None:
        if rules.n_pursuers == n and teams.shape[1] == n_players:
            if stop - first == n_players:
                observe(teams, games, 0, n_players, rules, out, active)
            else:
                observe(teams, games, first, stop, rules, out, active)

    return Kernels(unrolled_advance, unrolled_observe)
