"""The turn radius."""

import math

from bddg_env._compiler import inlined
from bddg_env._geometry import turned
from bddg_env._records import Record, Rules, is_committing, is_over
from bddg_env._support import Array
from bddg_env.limits._stage import Stage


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
        has_heading = (course.x != 0) | (course.y != 0)
        if has_heading & (x * course.x + y * course.y < course.cosine):
            sine = math.copysign(course.sine, course.x * y - course.y * x + 0.0)  # left on a tie
            x, y = turned(course.x, course.y, course.cosine, sine)
            player.vx, player.vy = player.speed * x, player.speed * y
        course.x, course.y = x, y
