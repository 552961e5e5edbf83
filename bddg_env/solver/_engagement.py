"""Optimal play between one evader and its crew, the pursuers that are assigned to it."""

import numpy as np

from bddg_env import goals
from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._geometry import (
    StraightRun,
    Threat,
    corner_run,
    edge_normal,
    pursuer_heading,
    threat_to,
    turned,
)
from bddg_env._records import NOBODY, Geometry, Goal, Record
from bddg_env._support import Array


@inlined
def best_run(
    players: Array, n_pursuers: int, target: int, geometry: Geometry
) -> tuple[StraightRun, int, int]:
    """An evader's best run, and the one or two pursuers who end it. With no crew it is endless."""
    evader = players[n_pursuers + target]
    return goals.best_run(geometry.goal, evader, players[:n_pursuers], target, geometry)


@subroutine
def single_run(players: Array, pursuer: int, evader: Record, geometry: Geometry) -> StraightRun:
    """The best run against this pursuer alone, whatever its target."""
    alone, target = players[pursuer : pursuer + 1], np.int64(players[pursuer].target)
    return goals.best_run(geometry.goal, evader, alone, target, geometry)[0]


@inlined
def paired_run(
    evader: Record, a: Threat, run_a: StraightRun, b: Threat, run_b: StraightRun, goal: Goal
) -> StraightRun:
    """`corner_run`, as seen with the goal below."""
    x, y = goals.downhill(goal, evader.x, evader.y)
    a, b = _turned_threat(a, -y, -x), _turned_threat(b, -y, -x)
    corner = corner_run(a, _turned_run(run_a, -y, -x), b, _turned_run(run_b, -y, -x))
    return _turned_run(corner, -y, x)


@inlined
def _turned_threat(threat: Threat, cosine: float, sine: float) -> Threat:
    dx, dy = turned(threat.dx, threat.dy, cosine, sine)
    return Threat(dx, dy, threat.ratio, threat.radius)


@inlined
def _turned_run(run: StraightRun, cosine: float, sine: float) -> StraightRun:
    ux, uy = turned(run.ux, run.uy, cosine, sine)
    return StraightRun(ux, uy, run.length)


@inlined
def is_breach(evader: Record, height: float) -> bool:
    """Whether ending at this height is a breach. A decoy's crossing is none."""
    return height <= 0 and evader.weight > 0


@inlined
def worth_at(evader: Record, height: float, penalty: float) -> float:
    """What an evader adds to the score by ending at this height."""
    return -penalty if is_breach(evader, height) else evader.weight * max(height, 0.0)


@inlined
def worth(
    players: Array, n_pursuers: int, target: int, geometry: Geometry, penalty: float
) -> float:
    """What an evader adds to the score under optimal play, with the targets in force."""
    evader = players[n_pursuers + target]
    if evader.active:
        run = best_run(players, n_pursuers, target, geometry)[0]
        height = goals.height_after(geometry.goal, evader, run)
    else:
        height = goals.height_of(geometry.goal, evader)
    return worth_at(evader, height, penalty)


@subroutine
def appraise(players: Array, n_pursuers: int, geometry: Geometry, penalty: float) -> float:
    """The score that optimal play reaches under the targets in force."""
    value = 0.0
    for target in range(len(players) - n_pursuers):
        value += worth(players, n_pursuers, target, geometry, penalty)
    return value


@subroutine
def optimal_heading(
    players: Array, n_pursuers: int, index: int, geometry: Geometry, dt: float
) -> tuple[float, float]:
    """A player's saddle-point heading under the targets in force; zero if it has nothing to do."""
    target = own_evader(players, n_pursuers, index)
    if target == NOBODY:
        return 0.0, 0.0
    run = best_run(players, n_pursuers, target, geometry)[0]
    return heading_for(players, n_pursuers, index, run, geometry, dt)


@inlined
def own_evader(players: Array, n_pursuers: int, index: int) -> int:
    """A pursuer's target, or an evader itself; NOBODY once the player has finished."""
    target = index - n_pursuers if index >= n_pursuers else players[index].target
    return target if players[index].active else NOBODY


@inlined
def heading_for(
    players: Array, n_pursuers: int, index: int, run: StraightRun, geometry: Geometry, dt: float
) -> tuple[float, float]:
    """Given the best run of the player's own evader. A `dt` of 0 is continuous time."""
    if index >= n_pursuers:
        pursuers, target = players[:n_pursuers], index - n_pursuers
        return goals.surest_heading(
            geometry.goal, players[index], pursuers, target, geometry, run, dt
        )
    pursuer = players[index]
    return pursuer_heading(threat_to(players[n_pursuers + pursuer.target], pursuer, geometry), run)


@kernel
def describe(
    all_players: Array,
    n_pursuers: int,
    geometry: Geometry,
    outcomes: Array,
    headings: Array,
    gradient: Array,
) -> None:
    """Fill in each capture's x, y, time and height, each player's heading, and V's gradient."""
    for g in range(len(all_players)):
        players = all_players[g]
        for i in range(len(players)):
            heading = optimal_heading(players, n_pursuers, i, geometry, 0.0)
            headings[g, i, 0], headings[g, i, 1] = heading
        for target in range(len(players) - n_pursuers):
            evader = players[n_pursuers + target]
            run, first, second = best_run(players, n_pursuers, target, geometry)
            height = goals.height_after(geometry.goal, evader, run)
            if height > 0:
                x, y = evader.x + run.ux * run.length, evader.y + run.uy * run.length
                outcome, index = outcomes[g, target], n_pursuers + target
                outcome[0], outcome[1] = x, y
                outcome[2], outcome[3] = run.length / evader.speed, height
                down = goals.downhill(geometry.goal, x, y)
                _fill_gradient(players, index, run, (first, second), down, geometry, gradient[g])


@inlined
def _fill_gradient(
    players: Array,
    index: int,
    run: StraightRun,
    capturers: tuple[int, int],
    down: tuple[float, float],
    geometry: Geometry,
    gradient: Array,
) -> None:
    """Each capturer pushes the aimpoint along its own heading, by its Lagrange multiplier."""
    evader, (first, second), up_x, up_y = players[index], capturers, 0.0 - down[0], 0.0 - down[1]
    # Moving everyone up raises the aimpoint as much.
    gradient[index, 0], gradient[index, 1] = evader.weight * up_x, evader.weight * up_y
    if run.length == 0:
        return
    ax, ay = edge_normal(threat_to(evader, players[first], geometry), run)
    share_a, share_b = 1 / (ax * up_x + ay * up_y), 0.0
    if second != NOBODY:
        bx, by = edge_normal(threat_to(evader, players[second], geometry), run)
        area = ax * by - bx * ay
        share_a, share_b = (up_x * by - up_y * bx) / area, (up_y * ax - up_x * ay) / area
    for pursuer, share in ((first, share_a), (second, share_b)):
        if pursuer != NOBODY:
            heading = pursuer_heading(threat_to(evader, players[pursuer], geometry), run)
            for axis in range(2):
                gradient[pursuer, axis] = evader.weight * share * heading[axis]
                gradient[index, axis] -= gradient[pursuer, axis]
