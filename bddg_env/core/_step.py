"""The one definition of a step, which every interface plays."""

from bddg_env._compiler import inlined, inlined_unaliased, kernel
from bddg_env._records import COMMITTED, SHAPED, SWITCHING, Record, Rules, is_choosing, is_over
from bddg_env._support import Array
from bddg_env.core.speed._shortcuts import may_finish
from bddg_env.rules._actions import steer
from bddg_env.rules._dynamics import move
from bddg_env.rules._rewards import earned, standing
from bddg_env.solver._engagement import appraise


@inlined_unaliased
def step(players: Array, game: Record, progress: Array, actions: Array, rules: Rules) -> None:
    """Play every agent's action. A game that is over stands still.

    `progress` gets each evader's part of the progress reward, and is empty under other rewards.
    """
    game.paid = earned(game, rules)
    for j in range(len(progress)):
        progress[j] = standing(players[rules.n_pursuers + j], game)
    if not is_over(game):
        _play(players, game, actions, rules)
    for j in range(len(progress)):
        progress[j] = standing(players[rules.n_pursuers + j], game) - progress[j]
        game.state_value += progress[j]


@inlined
def _play(players: Array, game: Record, actions: Array, rules: Rules) -> None:
    steer(players, actions, rules, is_choosing(game, rules))
    if game.choosing and rules.assignment == COMMITTED:
        game.choosing = False  # nobody moves while the pursuers commit
    else:
        move(players, game, rules, may_finish(players, rules, game.dt))
    game.steps += 1
    game.truncated = game.steps >= game.step_limit and not game.terminated
    if rules.reward == SHAPED and rules.assignment != SWITCHING:  # that needs the solver
        game.state_value = appraise(players, rules.n_pursuers, rules.radius, game.penalty)


@kernel
def step_all(teams: Array, games: Array, progress: Array, actions: Array, rules: Rules) -> None:
    for g in range(len(games)):
        step(teams[g], games[g], progress[g], actions[g], rules)
