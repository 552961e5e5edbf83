"""The turn radius, and inertia."""

import math

from bddg_env._compiler import inlined
from bddg_env._geometry import turned
from bddg_env._records import VELOCITY, Record, Rules, is_over, is_waiting
from bddg_env._support import Array
from bddg_env.limits._state import LimitState, largest_turn

_Pair = tuple[float, float]


@inlined
def limit_motion(
    state: LimitState | None, g: int, players: Array, game: Record, rules: Rules
) -> None:
    """Before a move: turn the velocity that each player asks for into the one that it gets."""
    if state is None:
        return
    if is_over(game) or is_waiting(game, rules):
        return
    for i in range(len(players)):
        player, course, own = players[i], state.courses[g, i], state.limits[i]
        _turn(player, course, own.turn_radius, game.dt, rules)
        if own.inertia and player.active:
            player.vx += course.kept_share * (course.vx - player.vx)
            player.vy += course.kept_share * (course.vy - player.vy)
            if not course.kept_share:
                course.kept_share = own.inertia / (1 + own.inertia)
        course.vx, course.vy = player.vx, player.vy


@inlined
def _turn(player: Record, course: Record, turn_radius: float, dt: float, rules: Rules) -> None:
    """As far as it can towards its wish. One that asks to stand still keeps its heading."""
    has_throttle = rules.action_type == VELOCITY
    speed = math.sqrt(player.vx**2 + player.vy**2) if has_throttle else player.speed
    if speed == 0 or player.vx == player.vy == 0:
        return
    inverse = 1 / speed
    x, y = player.vx * inverse, player.vy * inverse
    if not turn_radius:
        course.x, course.y = x, y
        return
    most = course.cosine, course.sine
    if has_throttle:  # on the same circle, a slower player turns less in a step
        most = largest_turn(player, dt * speed / player.speed, turn_radius)
    course.x, course.y = bent((x, y), (course.x, course.y), most)
    if (course.x != x) | (course.y != y):
        player.vx, player.vy = speed * course.x, speed * course.y


@inlined
def bent(wish: _Pair, heading: _Pair, most: _Pair) -> _Pair:
    """The heading nearest to a wish, given the present one and the `largest_turn`."""
    (x, y), (ahead_x, ahead_y), (cosine, sine) = wish, heading, most
    has_heading = (ahead_x != 0) | (ahead_y != 0)
    if has_heading & (x * ahead_x + y * ahead_y < cosine):
        sine = math.copysign(sine, ahead_x * y - ahead_y * x + 0.0)  # left on a tie
        return turned(ahead_x, ahead_y, cosine, sine)
    return wish
