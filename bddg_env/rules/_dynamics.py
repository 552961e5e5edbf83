"""Motion, with captures and breaches at their exact times."""

import math

from bddg_env._compiler import inlined, merged, subroutine
from bddg_env._geometry import contact_time
from bddg_env._records import NOBODY, SWITCHING, Record, Rules
from bddg_env._support import POINT_TOLERANCE, Array
from bddg_env.goals import arrive, crossing_time, height_of
from bddg_env.rules._rewards import last_miss
from bddg_env.solver._engagement import is_breach


@merged
def move(players: Array, game: Record, rules: Rules, may_finish: bool) -> None:
    """Everyone holds their course for a step. `may_finish` is False only if nobody can finish."""
    if may_finish:
        _play_events(players, game, rules)
    for player in players:
        _travel(player, game.dt)


@subroutine
def _play_events(players: Array, game: Record, rules: Rules) -> None:
    """Freeze whoever finishes within this step, at the exact time."""
    # A pursuer has one target, so the order of events matters only within an engagement.
    n = rules.n_pursuers
    game.terminated = True
    for target in range(len(players) - n):
        evader = players[n + target]
        if not evader.active:
            continue
        time, capturer = crossing_time(rules.goal, evader, game.dt), NOBODY
        for i in range(n):
            if players[i].target == target:
                contact = _contact_time(players[i], evader, rules.radius, game.dt)
                if contact < time:
                    time, capturer = contact, i
        if time <= game.dt:
            finish(players, game, rules, target, time, capturer)
        else:
            game.terminated = False
    if game.terminated:
        for player in players:
            freeze(player, game.dt)


@inlined
def _travel(player: Record, time: float) -> None:
    player.x += player.vx * time
    player.y += player.vy * time


@inlined
def freeze(player: Record, time: float) -> None:
    _travel(player, time)
    player.vx, player.vy, player.active = 0.0, 0.0, False


@inlined
def _contact_time(pursuer: Record, evader: Record, radius: float, dt: float) -> float:
    """When the pursuer would first come within the radius, if both held their course."""
    dx, dy = evader.x - pursuer.x, evader.y - pursuer.y
    vx, vy = evader.vx - pursuer.vx, evader.vy - pursuer.vy
    return contact_time(dx, dy, vx, vy, radius, POINT_TOLERANCE * pursuer.speed * dt)


@subroutine
def finish(
    players: Array, game: Record, rules: Rules, target: int, time: float, capturer: int
) -> None:
    """Freeze an evader and its spent pursuers where they are at `time`."""
    evader = players[rules.n_pursuers + target]
    evader.miss = last_miss(players, game, rules, target, time) if capturer == NOBODY else 0.0
    freeze(evader, time)
    arrive(rules.goal, evader, math.inf if capturer == NOBODY else 0.0)
    height = height_of(rules.goal, evader)
    game.payoff += evader.weight * height
    game.breaches += is_breach(evader, height)
    for i in range(rules.n_pursuers):
        pursuer = players[i]
        if pursuer.target != target:
            continue
        if rules.assignment == SWITCHING and i != capturer:
            pursuer.target = NOBODY
        else:
            freeze(pursuer, time)
