"""Figures read from every game of a batch."""

from bddg_env._compiler import kernel
from bddg_env._records import Rules
from bddg_env._support import Array
from bddg_env.rules._rewards import reward, score, write_outcomes
from bddg_env.solver._engagement import worth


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
        if games[g].terminated or games[g].truncated:
            indices[count] = g
            count += 1
    return count
