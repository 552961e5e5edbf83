"""Figures read from every game of a batch."""

from bddg_env._compiler import inlined, kernel, shaped
from bddg_env._records import Rules, is_choosing, is_over
from bddg_env._support import Array
from bddg_env.core.speed._layouts import Layout, laid_out
from bddg_env.rules._observations import observe
from bddg_env.rules._rewards import reward, score, write_outcomes
from bddg_env.solver._engagement import worth


@inlined
def read_observations(layout: Layout, teams: Array, games: Array, rules: Rules, out: Array) -> None:
    teams, rules = laid_out(layout, teams, rules)
    out = shaped(out, (len(games), layout.n_observers, layout.n_features))
    for g in range(len(games)):
        observe(teams[g], is_choosing(games[g], rules), rules, layout.first_observer, out[g])


@kernel
def read_rewards(games: Array, rules: Rules, out: Array) -> None:
    for g in range(len(games)):
        out[g] = reward(games[g], rules)


@kernel
def read_scores(games: Array, out: Array) -> None:
    for g in range(len(games)):
        out[g] = score(games[g])


@kernel
def read_outcomes(teams: Array, games: Array, rules: Rules, out: Array) -> None:
    for g in range(len(games)):
        write_outcomes(teams[g], games[g], rules, out[g])


@kernel
def read_worths(teams: Array, penalties: Array, rules: Rules, out: Array) -> None:
    for g in range(len(teams)):
        for target in range(out.shape[1]):
            out[g, target] = worth(teams[g], rules.n_pursuers, target, rules.radius, penalties[g])


@kernel
def list_ended(games: Array, indices: Array) -> int:
    """Write the indices of the games that are over, and count them."""
    count = 0
    for g in range(len(games)):
        if is_over(games[g]):
            indices[count] = g
            count += 1
    return count
