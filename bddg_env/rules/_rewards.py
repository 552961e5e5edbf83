"""The score and the pursuers' reward. The evaders get its negative."""

from bddg_env._compiler import inlined
from bddg_env._records import CAPTURE, PROGRESS, SHAPED, Record, Rules
from bddg_env._support import Array
from bddg_env.goals import height_of
from bddg_env.solver._engagement import worth_at


@inlined
def score(game: Record) -> float:
    return game.payoff - game.penalty * game.breaches


@inlined
def write_outcomes(players: Array, game: Record, rules: Rules, out: Array) -> None:
    """Each evader's part of the score, which is 0 until it finishes."""
    for j in range(len(players) - rules.n_pursuers):
        evader = players[rules.n_pursuers + j]
        out[j] = 0.0 if evader.active else standing(evader, game, rules)


@inlined
def standing(evader: Record, game: Record, rules: Rules) -> float:
    """An evader's part of the score if play stopped here. Its change is the progress reward."""
    height = height_of(rules.goal, evader)
    return evader.weight * height if evader.active else worth_at(evader, height, game.penalty)


@inlined
def earned(game: Record, rules: Rules) -> float:
    """The sum of the episode's rewards so far."""
    if rules.reward in (SHAPED, PROGRESS):
        return game.state_value - game.start_value
    return score(game) if rules.reward == CAPTURE or game.terminated else 0.0


@inlined
def reward(game: Record, rules: Rules) -> float:
    """For the last step."""
    return earned(game, rules) - game.paid
