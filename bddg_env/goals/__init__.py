"""What the evaders run for: the border, or a zone. The rest of the code asks it only these.

Each question takes the goal first, and `_border.py` says what it means. The goal's type settles
the answer while a kernel compiles, so the border pays nothing for zones.
"""

from collections.abc import Callable
from typing import Any

from bddg_env._compiler import by_type, inlined
from bddg_env._records import Goal, Record
from bddg_env.goals import _border, _zone


def _question(for_border: Callable[..., Any], for_zone: Callable[..., Any]) -> Callable[..., Any]:
    def ask(goal: Goal, *arguments: Any) -> Any:
        return (for_border if goal is None else for_zone)(goal, *arguments)

    return by_type(ask, if_none=for_border, otherwise=for_zone)


height = _question(_border.height, _zone.height)
downhill = _question(_border.downhill, _zone.downhill)
crossing_time = _question(_border.crossing_time, _zone.crossing_time)
best_run = _question(_border.best_run, _zone.best_run)
height_after = _question(_border.height_after, _zone.height_after)
sure_height = _question(_border.sure_height, _zone.sure_height)
surest_heading = _question(_border.surest_heading, _zone.surest_heading)
anchor = _question(_border.anchor, _zone.anchor)
start_at = _question(_border.start_at, _zone.start_at)


@inlined
def height_of(goal: Goal, player: Record) -> float:
    return height(goal, player.x, player.y)


@inlined
def arrive(goal: Goal, evader: Record, within: float) -> None:
    """Put an evader on the goal's edge, if it is no higher than `within`."""
    left = height_of(goal, evader)
    if left <= within:
        down_x, down_y = downhill(goal, evader.x, evader.y)
        evader.x, evader.y = evader.x + down_x * left, evader.y + down_y * left
