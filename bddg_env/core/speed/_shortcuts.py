"""Quick answers for the usual case, which spare most steps the general rule."""

from bddg_env._compiler import inlined
from bddg_env._geometry import Threat, lowest_run, pursuer_heading
from bddg_env._records import NOBODY, Rules, at
from bddg_env._support import Array
from bddg_env.features import (
    DISTANCE,
    IS_EVADER,
    LIMIT,
    SECOND_SPEED_RATIO,
    SIGHT_X,
    SIGHT_Y,
    SPEED_RATIO,
)
from bddg_env.goals import height_of


@inlined
def may_finish(players: Array, rules: Rules, dt: float) -> bool:
    """Whether anyone might finish within this step: a generous test without branches."""
    n, possible = rules.n_pursuers, False
    for pursuer in players[:n]:
        evader = at(players, n + pursuer.target)
        square = (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2
        is_near = square <= (rules.radius + 3 * pursuer.speed * dt) ** 2
        possible |= is_near & pursuer.active & (pursuer.target != NOBODY)
    for evader in players[n:]:
        possible |= evader.active & (height_of(rules.goal, evader) <= evader.speed * dt * 2)
    return possible


@inlined
def is_duel(observation: Array, rules: Rules) -> bool:
    """Whether the agent is one on one at the border, where its first sight line says it all."""
    is_engaged = 0 < observation[SPEED_RATIO] < 1 and observation[DISTANCE] < LIMIT
    return rules.goal is None and is_engaged and not observation[SECOND_SPEED_RATIO]


@inlined
def duel_heading(observation: Array, rules: Rules) -> tuple[float, float]:
    back = -observation[DISTANCE] * rules.length_unit
    dx, dy = observation[SIGHT_X] * back, observation[SIGHT_Y] * back
    threat = Threat(dx, dy, 1 / observation[SPEED_RATIO], rules.radius)
    run = lowest_run(threat)
    return (run.ux, run.uy) if observation[IS_EVADER] else pursuer_heading(threat, run)
