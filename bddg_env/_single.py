"""A whole step of one game in one compiled call, since each call costs more than the game does."""

from typing import Any

from bddg_env._dynamics import advance
from bddg_env._episodes import appraise_games, collect, score
from bddg_env._jit import kernel
from bddg_env._observations import observe
from bddg_env._records import SHAPED, Array, Rules

# The pursuers' reward, terminated, truncated, value, payoff, score and breaches.
Outcome = tuple[float, bool, bool, float, float, float, int]


@kernel
def play_single(
    teams: Array,
    games: Array,
    actions: Array,
    plain_rules: tuple[Any, ...],  # which Numba takes a microsecond sooner than a named tuple
    move: bool,
    observations: Array,
    active: Array,
) -> Outcome:
    """Play `actions` if asked to `move`; then observe, and collect the reward."""
    rules, game = Rules(*plain_rules), games[0]
    if move:
        advance(teams, games, actions, rules)
        if rules.reward == SHAPED:
            appraise_games(teams, games, rules)
    observe(teams, games, 0, teams.shape[1], rules, observations, active)
    return (
        collect(game, rules),
        game.terminated,
        game.truncated,
        game.start_value,
        game.payoff,
        score(game),
        game.breaches,
    )
