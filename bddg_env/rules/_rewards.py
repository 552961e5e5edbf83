"""The score and the pursuers' reward. The evaders get its negative."""

import math

from bddg_env._compiler import inlined, subroutine
from bddg_env._records import BLUFFING, CAPTURE, CLOSING, TERMINAL, Record, Rules, is_over
from bddg_env._support import Array
from bddg_env.goals import height_of
from bddg_env.solver._engagement import worth_at

MISS_SHARE = 0.5  # what a unit of miss counts in the closing reward, beside a unit of height


@inlined
def payoff(game: Record) -> float:
    """Of the evaders that have finished, and at the step limit of the others too."""
    return game.payoff + game.settlement


@inlined
def score(game: Record) -> float:
    return payoff(game) - game.penalty * game.breaches


@inlined
def write_outcomes(players: Array, game: Record, rules: Rules, out: Array) -> None:
    """Each evader's part of the score, which is 0 until it finishes or the step limit comes."""
    for j in range(len(players) - rules.n_pursuers):
        evader = players[rules.n_pursuers + j]
        out[j] = 0.0 if evader.active and not game.truncated else standing(evader, game, rules)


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
def last_miss(players: Array, game: Record, rules: Rules, target: int, time: float) -> float:
    """The miss of an evader that ends uncaught, by a breach or at the step limit.

    Where optimal play itself has a breach, a real miss would pay the pursuers to pick which evader
    gets through, or to chase that evader. There each costs the same, whatever its weight.
    With a hidden carrier it costs nothing, since any cost would move the optimal probabilities.
    """
    if rules.assignment == BLUFFING:
        return 0.0
    weight = players[rules.n_pursuers + target].weight
    if game.uncaught_miss > 0 and weight > 0:
        return game.uncaught_miss / weight
    return miss_of(players, game, rules, target, time)


@inlined
def update_misses(players: Array, game: Record, rules: Rules) -> None:
    """A finished evader keeps the miss with which it finished."""
    for target in range(len(players) - rules.n_pursuers):
        evader = players[rules.n_pursuers + target]
        if evader.active:
            evader.miss = miss_of(players, game, rules, target, 0.0)
    if game.truncated:
        _set_last_misses(players, game, rules)


@subroutine
def _set_last_misses(players: Array, game: Record, rules: Rules) -> None:
    for target in range(len(players) - rules.n_pursuers):
        evader = players[rules.n_pursuers + target]
        if evader.active:
            evader.miss = last_miss(players, game, rules, target, 0.0)


@inlined
def begin_misses(players: Array, game: Record, rules: Rules, expects_breach: bool) -> None:
    """An evader without a pursuer has a constant miss, since one that moved would pay it to flee.

    That constant is the widest distance between a pursuer and an evader at the start.
    """
    widest, weights, count = 0.0, 0.0, 0
    for evader in players[rules.n_pursuers :]:
        evader.miss = 0.0
        weights, count = weights + evader.weight, count + (evader.weight > 0)
        for pursuer in players[: rules.n_pursuers]:
            widest = max(widest, (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2)
    game.unpursued_miss = math.sqrt(widest)
    game.uncaught_miss = game.unpursued_miss * weights / count if expects_breach else 0.0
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
    return score(game) if rules.reward == CAPTURE or is_over(game) else 0.0


@inlined
def reward(game: Record, rules: Rules) -> float:
    """For the last step."""
    return earned(game, rules) - game.paid
