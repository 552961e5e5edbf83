"""A step of one game and its results in one call, since each call costs more than the game does."""

from bddg_env._compiler import kernel
from bddg_env._records import Rules, game_indices, is_over
from bddg_env._support import Array
from bddg_env.core._step import step
from bddg_env.limits import LimitState, observe_through
from bddg_env.rules._rewards import payoff, reward, score, write_outcomes

# The pursuers' reward, terminated, truncated, value, payoff, score and breaches.
Outcome = tuple[float, bool, bool, float, float, float, int]


@kernel
def run_single(
    all_players: Array,
    games: Array,
    progress: Array,
    limit_state: LimitState | None,
    actions: Array,
    rules: Rules,
    steps: bool,
    first_agent: int,
    observations: Array,
    active: Array,
    outcomes: Array,
) -> Outcome:
    players, game, indices = all_players[0], games[0], game_indices(0, 1)
    if steps:
        step(all_players, games, progress, limit_state, actions, rules, indices)
    observe_through(limit_state, indices.start, players, game, rules, first_agent, observations)
    write_outcomes(players, game, rules, outcomes)
    for i in range(len(players)):
        active[i] = players[i].active
    return (
        reward(game, rules),
        is_over(game),
        game.truncated,
        game.start_value,
        payoff(game),
        score(game),
        game.breaches,
    )
