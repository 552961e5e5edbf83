"""Figures read from every game of a batch."""

from bddg_env._compiler import inlined, kernel, shaped
from bddg_env._records import Rules, is_over, terms_of
from bddg_env._support import Array
from bddg_env.core.speed._layouts import Layout, laid_out
from bddg_env.goals import arrive
from bddg_env.limits import Stage, observe_through
from bddg_env.rules._rewards import reward, score, write_outcomes
from bddg_env.solver._engagement import worth


@inlined
def read_observations(
    layout: Layout, teams: Array, games: Array, stage: Stage | None, rules: Rules, out: Array
) -> None:
    teams, rules = laid_out(layout, teams, rules)
    out = shaped(out, (len(games), layout.n_observers, layout.n_features))
    for g in range(len(games)):
        observe_through(stage, g, teams[g], games[g], rules, layout.first_observer, out[g])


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
            out[g, target] = worth(
                teams[g], rules.n_pursuers, target, terms_of(rules), penalties[g]
            )


@kernel
def mend_arrivals(teams: Array, rules: Rules, within: float) -> None:
    """Put finished evaders back on the goal, where rounding has moved them off."""
    for players in teams:
        for evader in players[rules.n_pursuers :]:
            if not evader.active:
                arrive(rules.goal, evader, within)


@kernel
def list_ended(games: Array, indices: Array) -> int:
    """Write the indices of the games that are over, and count them."""
    count = 0
    for g in range(len(games)):
        if is_over(games[g]):
            indices[count] = g
            count += 1
    return count
