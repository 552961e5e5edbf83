"""The score and the pursuers' reward. The evaders get its negative."""

import math

from bddg_env._compiler import inlined
from bddg_env._records import CAPTURE, CLOSING, TERMINAL, Record, Rules, is_over
from bddg_env._support import Array
from bddg_env.goals import height_of
from bddg_env.solver._engagement import worth_at

MISS_SHARE = 0.5  # what a unit of miss counts in the closing reward, beside a unit of height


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
    """An evader's part of the score if it were caught now. Its change is the progress reward."""
    height = height_of(rules.goal, evader)
    return evader.weight * height if evader.active else worth_at(evader, height, game.penalty)


@inlined
def potential(evader: Record, game: Record, rules: Rules) -> float:
    """The change in this is the evader's part of the progress or the closing reward."""
    if rules.reward == CLOSING:
        return standing(evader, game, rules) - MISS_SHARE * evader.weight * evader.miss
    return standing(evader, game, rules)


@inlined
def miss_of(players: Array, game: Record, rules: Rules, target: int, time: float) -> float:
    """An evader's distance from the nearest of its pursuers, less the radius, after `time`."""
    evader, least = players[rules.n_pursuers + target], math.inf
    for pursuer in players[: rules.n_pursuers]:
        dx = evader.x - pursuer.x + (evader.vx - pursuer.vx) * time
        dy = evader.y - pursuer.y + (evader.vy - pursuer.vy) * time
        least = min(least, dx * dx + dy * dy if pursuer.target == target else math.inf)
    return game.unpursued_miss if least == math.inf else max(math.sqrt(least) - rules.radius, 0.0)


@inlined
def update_misses(players: Array, game: Record, rules: Rules) -> None:
    """A finished evader keeps the miss with which it finished."""
    for target in range(len(players) - rules.n_pursuers):
        if players[rules.n_pursuers + target].active:
            players[rules.n_pursuers + target].miss = miss_of(players, game, rules, target, 0.0)


@inlined
def begin_misses(players: Array, game: Record, rules: Rules) -> None:
    """An evader without a pursuer has a constant miss, since one that moved would pay it to flee.

    That constant is the widest distance between a pursuer and an evader at the start.
    """
    widest = 0.0
    for evader in players[rules.n_pursuers :]:
        evader.miss = 0.0
        for pursuer in players[: rules.n_pursuers]:
            widest = max(widest, (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2)
    game.unpursued_miss = math.sqrt(widest)
    update_misses(players, game, rules)


@inlined
def settle(players: Array, game: Record, rules: Rules) -> None:
    """At the step limit, every evader that still runs counts as caught where it stands."""
    for evader in players[rules.n_pursuers :]:
        if evader.active:
            game.settlement += standing(evader, game, rules)


@inlined
def earned(game: Record, rules: Rules) -> float:
    """The sum of the episode's rewards so far."""
    if rules.reward not in (TERMINAL, CAPTURE):
        return game.state_value - game.start_value
    return score(game) + game.settlement if rules.reward == CAPTURE or is_over(game) else 0.0


@inlined
def reward(game: Record, rules: Rules) -> float:
    """For the last step."""
    return earned(game, rules) - game.paid
