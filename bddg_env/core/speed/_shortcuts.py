"""A quick test that spares most steps the exact search for captures and breaches."""

from bddg_env._compiler import inlined
from bddg_env._records import NOBODY, Rules, at
from bddg_env._support import Array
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
