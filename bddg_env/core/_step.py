"""The one definition of a step, which every interface plays."""

from bddg_env._compiler import inlined, kernel, merged
from bddg_env._records import (
    CLOSING,
    SHAPED,
    Record,
    Rules,
    game_indices,
    geometry_of,
    is_choosing,
    is_over,
    is_talking,
    is_waiting,
)
from bddg_env._support import Array
from bddg_env.core.speed._shortcuts import may_finish
from bddg_env.limits import LimitState, keep_past, limit_motion, send_messages
from bddg_env.rules._actions import choose, steer
from bddg_env.rules._dynamics import move
from bddg_env.rules._rewards import earned, potential, reward, score, settle, update_misses
from bddg_env.solver._engagement import appraise


@merged
def step(
    all_players: Array,
    games: Array,
    progress: Array,
    limit_state: LimitState | None,
    actions: Array,
    rules: Rules,
    indices: range,
) -> None:
    """Play every agent's action in these games. One that is over stands still.

    `progress` gets each evader's part of the closing or progress reward, and else has no columns.
    """
    for g in indices:  # a short loop of its own lets the processor overlap the games' roots
        steer(all_players[g], actions[g], rules)
    for g in indices:
        limit_motion(limit_state, g, all_players[g], games[g], rules)
        send_messages(limit_state, g, actions[g], games[g], rules)
    for g in indices:
        game, evaders, parts = games[g], all_players[g, rules.n_pursuers :], progress[g]
        game.paid = earned(game, rules)
        for j in range(len(parts)):
            parts[j] = potential(evaders[j], game, rules)
        if not is_over(game):
            _play(all_players[g], game, actions[g], rules)
            keep_past(limit_state, g, all_players[g])
        for j in range(len(parts)):
            parts[j] = potential(evaders[j], game, rules) - parts[j]
            game.state_value += parts[j]


@inlined
def _play(players: Array, game: Record, actions: Array, rules: Rules) -> None:
    if is_choosing(game, rules) and not is_talking(game, rules):
        choose(players, actions, rules)
    if is_waiting(game, rules):
        game.choosing &= is_talking(game, rules)  # or else the pursuers have just committed
    else:
        move(players, game, rules, may_finish(players, rules, game.dt))
    game.steps += 1
    game.truncated = game.steps >= game.step_limit and not game.terminated
    if game.truncated:
        settle(players, game, rules)
    if rules.reward == CLOSING:
        update_misses(players, game, rules)
    if rules.reward == SHAPED and game.truncated:
        game.state_value = score(game)
    elif rules.reward == SHAPED and not is_choosing(game, rules):  # that needs the solver
        game.state_value = appraise(players, rules.n_pursuers, geometry_of(rules), game.penalty)


@kernel
def step_all(
    all_players: Array,
    games: Array,
    progress: Array,
    limit_state: LimitState | None,
    actions: Array,
    rules: Rules,
    rewards: Array,
) -> None:
    step(all_players, games, progress, limit_state, actions, rules, game_indices(0, len(games)))
    for g in range(len(games)):
        rewards[g] = reward(games[g], rules)
