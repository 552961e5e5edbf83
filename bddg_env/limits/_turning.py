"""The turn radius."""

import math

from bddg_env._compiler import inlined
from bddg_env._geometry import turned
from bddg_env._records import Record, Rules, is_committing, is_over
from bddg_env._support import Array
from bddg_env.limits._stage import Stage

_Pair = tuple[float, float]


@inlined
def limit_turns(stage: Stage | None, g: int, players: Array, game: Record, rules: Rules) -> None:
    """Before a move: turn each player as far as it can towards the velocity that it asks for.

    One that stands still keeps its heading.
    """
    if stage is None:
        return
    if is_over(game) or is_committing(game, rules):
        return
    for i in range(len(players)):
        player, course = players[i], stage.courses[g, i]
        inverse = 1 / player.speed
        x, y = player.vx * inverse, player.vy * inverse
        if x == y == 0:
            continue
        course.x, course.y = bent((x, y), (course.x, course.y), (course.cosine, course.sine))
        if (course.x != x) | (course.y != y):
            player.vx, player.vy = player.speed * course.x, player.speed * course.y


@inlined
def bent(wish: _Pair, heading: _Pair, most: _Pair) -> _Pair:
    """The heading nearest to a wish, given the present one and the `largest_turn`."""
    (x, y), (ahead_x, ahead_y), (cosine, sine) = wish, heading, most
    has_heading = (ahead_x != 0) | (ahead_y != 0)
    if has_heading & (x * ahead_x + y * ahead_y < cosine):
        sine = math.copysign(sine, ahead_x * y - ahead_y * x + 0.0)  # left on a tie
        return turned(ahead_x, ahead_y, cosine, sine)
    return wish
