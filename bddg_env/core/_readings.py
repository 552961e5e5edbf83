"""Figures read from every game of a batch."""

from collections.abc import Callable
from typing import Any

from bddg_env._compiler import kernel, shaped
from bddg_env._records import Rules, game_indices, geometry_of
from bddg_env._support import Array
from bddg_env.core.speed._layouts import Layout, known, laid_out
from bddg_env.goals import arrive
from bddg_env.limits import observe_through
from bddg_env.rules._rewards import update_misses, write_outcomes
from bddg_env.solver._engagement import worth


def observation_reader(constants: Layout | None) -> Callable[[Layout, Any], None]:
    def read_observations(given: Layout, job: Any) -> None:
        layout, (all_players, games, limit_state, rules, out) = known(constants, given), job
        all_players, rules = laid_out(layout, all_players, rules)
        out = shaped(out, (len(games), layout.n_observers, layout.n_features))
        first = layout.first_observer
        for g in game_indices(0, len(games)):
            observe_through(limit_state, g, all_players[g], games[g], rules, first, out[g])

    return read_observations


@kernel
def read_outcomes(all_players: Array, games: Array, rules: Rules, out: Array) -> None:
    for g in range(len(games)):
        write_outcomes(all_players[g], games[g], rules, out[g])


@kernel
def read_worths(all_players: Array, penalties: Array, rules: Rules, out: Array) -> None:
    for g in range(len(all_players)):
        for target in range(out.shape[1]):
            out[g, target] = worth(
                all_players[g], rules.n_pursuers, target, geometry_of(rules), penalties[g]
            )


@kernel
def mend_arrivals(all_players: Array, rules: Rules, within: float) -> None:
    """Put finished evaders back on the goal, where rounding has moved them off."""
    for players in all_players:
        for evader in players[rules.n_pursuers :]:
            if not evader.active:
                arrive(rules.goal, evader, within)


@kernel
def mend_misses(all_players: Array, games: Array, rules: Rules) -> None:
    for g in range(len(games)):
        update_misses(all_players[g], games[g], rules)
