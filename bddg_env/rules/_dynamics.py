"""Motion, with captures and breaches at their exact times."""

import math

from bddg_env._compiler import inlined, kernel
from bddg_env._records import NOBODY, SWITCHING, Record, Rules
from bddg_env._support import Array
from bddg_env.solver._engagement import is_breach

# Float32 headings miss a point slightly. Passing within this part of a step's travel is a hit.
POINT_TOLERANCE = 1e-4


@inlined
def move(players: Array, game: Record, rules: Rules, may_finish: bool) -> None:
    """Everyone holds their course for a step. `may_finish` is False only if nobody can finish."""
    if may_finish:
        _play_events(players, game, rules)
    for player in players:
        _travel(player, game.dt)


@kernel
def _play_events(players: Array, game: Record, rules: Rules) -> None:
    """Freeze whoever finishes within this step, at the exact time."""
    # A pursuer has one target, so the order of events matters only within an engagement.
    n = rules.n_pursuers
    game.terminated = True
    for target in range(len(players) - n):
        evader = players[n + target]
        if not evader.active:
            continue
        time, capturer = _crossing_time(evader, game.dt), NOBODY
        for i in range(n):
            if players[i].target == target:
                contact = _contact_time(players[i], evader, rules.radius, game.dt)
                if contact < time:
                    time, capturer = contact, i
        if time <= game.dt:
            _finish(players, game, rules, target, time, capturer)
        else:
            game.terminated = False
    if game.terminated:
        for player in players:
            _freeze(player, game.dt)


@inlined
def _travel(player: Record, time: float) -> None:
    player.x += player.vx * time
    player.y += player.vy * time


@inlined
def _freeze(player: Record, time: float) -> None:
    _travel(player, time)
    player.vx, player.vy, player.active = 0.0, 0.0, False


@inlined
def _crossing_time(evader: Record, dt: float) -> float:
    """When the evader reaches the border; infinite if not within this step."""
    if evader.y == 0:
        return 0.0
    return min(-evader.y / evader.vy, dt) if evader.y + evader.vy * dt <= 0 else math.inf


@inlined
def _contact_time(pursuer: Record, evader: Record, radius: float, dt: float) -> float:
    """When the pursuer would first come within the radius, if both held their course."""
    dx, dy = evader.x - pursuer.x, evader.y - pursuer.y
    square = dx * dx + dy * dy
    tolerance = max(radius, POINT_TOLERANCE * pursuer.speed * dt)
    vx, vy = evader.vx - pursuer.vx, evader.vy - pursuer.vy
    closing, speed_square = -(dx * vx + dy * vy), vx * vx + vy * vy
    if square <= radius**2 or closing <= 0:
        return 0.0 if square <= tolerance**2 else math.inf
    miss_square = (dx * vy - dy * vx) ** 2 / speed_square
    if miss_square > tolerance**2:
        return math.inf
    # A near miss counts at its closest approach, so the tolerance does not shift the payoff.
    before_closest = math.sqrt(max(radius**2 - miss_square, 0.0) / speed_square)
    return max(closing / speed_square - before_closest, 0.0)


@kernel
def _finish(
    players: Array, game: Record, rules: Rules, target: int, time: float, capturer: int
) -> None:
    """Freeze an evader and its spent pursuers where they are at `time`."""
    evader = players[rules.n_pursuers + target]
    _freeze(evader, time)
    evader.y = 0.0 if capturer == NOBODY else max(evader.y, 0.0)
    game.payoff += evader.weight * evader.y
    game.breaches += is_breach(evader, evader.y)
    for i in range(rules.n_pursuers):
        pursuer = players[i]
        if pursuer.target != target:
            continue
        if rules.assignment == SWITCHING and i != capturer:
            pursuer.target = NOBODY
        else:
            _freeze(pursuer, time)
