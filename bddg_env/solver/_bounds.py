"""Bounds on the payoff of switching play, whose value is not known in general."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._geometry import StraightRun, reach, threat_to
from bddg_env._records import Geometry, can_capture
from bddg_env._support import Array, non_negative, target_list
from bddg_env.goals import height_after
from bddg_env.scenarios._scenario import Scenario
from bddg_env.solver._deadline import Deadline
from bddg_env.solver._engagement import appraise, best_run
from bddg_env.solver._matching import best_matching
from bddg_env.solver._solution import Solution
from bddg_env.solver._solve import geometry_for, impose, solve, stack_players

_ROUNDING = 1e-10


def switching_bounds(
    scenario: Scenario, capture_radius: float = 0.0, *, solution: Solution | None = None
) -> tuple[float, float]:
    """The payoff that switching pursuers can make sure of, and the most that evaders must allow.

    The first is V. The second holds if the evaders run straight along their saddle-point
    headings. Where the two are equal, that is the value of switching play. A `solution` of the
    same game saves solving it again. Both bounds hold also if its assignment is not the best.
    """
    radius = non_negative("capture_radius", capture_radius)
    all_players, n, m = stack_players([scenario])
    targets = (solution or solve(scenario, radius)).assignment
    impose(all_players, np.zeros(1, np.int64), np.array(target_list(targets, n, m)))
    return bounds(all_players[0], n, geometry_for(scenario, radius))


def bounds(players: Array, n_pursuers: int, geometry: Geometry) -> tuple[float, float]:
    """For players with optimal targets. Each capture spends its pursuer, hence the matching."""
    payoffs = np.empty((n_pursuers, len(players) - n_pursuers))
    low = _value_and_interceptions(players, geometry, payoffs)
    pursuers, evaders, _ = best_matching(payoffs, Deadline())
    high = float(payoffs[pursuers, evaders].sum())
    return low, high if high > low * (1 + _ROUNDING) else low


@kernel
def _value_and_interceptions(players: Array, geometry: Geometry, payoffs: Array) -> float:
    """V, and in `payoffs` what each pursuer could get from each evader's straight run."""
    n = len(payoffs)
    for target in range(len(players) - n):
        evader, run = players[n + target], best_run(players, n, target, geometry)[0]
        for i in range(n):
            payoffs[i, target] = 0.0
            if can_capture(players[i], evader):
                length = reach(threat_to(evader, players[i], geometry), run.ux, run.uy)
                height = height_after(geometry.goal, evader, StraightRun(run.ux, run.uy, length))
                payoffs[i, target] = evader.weight * max(height, 0.0)
    return appraise(players, n, geometry, 0.0)
