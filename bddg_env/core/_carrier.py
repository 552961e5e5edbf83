"""The choosing step with a hidden carrier: its value, and the optimal draws."""

import numpy as np

from bddg_env._records import Rules, geometry_of
from bddg_env._support import Array
from bddg_env.solver._mixed import all_assignments, drawn, equilibria


def set_values(all_players: Array, games: Array, indices: Array, rules: Rules) -> None:
    """Give games that have just begun the value of their matrix games."""
    job = all_players.take(indices, axis=0), rules.n_pursuers, geometry_of(rules)
    plain = values = equilibria(*job, 0.0).values
    if rules.breach_penalty > 0:
        values = equilibria(*job, rules.breach_penalty).values
    games["start_value"][indices] = games["state_value"][indices] = values
    games["start_value_without_penalty"][indices] = plain


def value_shares(all_players: Array, rules: Rules, penalty: float) -> Array:
    """(games, evaders): the value, divided by each evader's chance of being the carrier."""
    found = equilibria(all_players, rules.n_pursuers, geometry_of(rules), penalty)
    return found.evaders * found.values[:, None]


def optimal_choices(all_players: Array, coins: Array, rules: Rules) -> Array:
    """(games, players): each pursuer's target, and for each evader the carrier.

    `coins` is (games, 2), with the pursuers' coin first.
    """
    n, m = rules.n_pursuers, all_players.shape[1] - rules.n_pursuers
    found = equilibria(all_players, n, geometry_of(rules), max(rules.breach_penalty, 0.0))
    targets = all_assignments(n, m)[drawn(found.pursuers, coins[:, 0])]
    return np.hstack([targets, drawn(found.evaders, coins[:, 1])[:, None].repeat(m, axis=1)])
