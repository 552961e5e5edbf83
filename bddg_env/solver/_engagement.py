"""Optimal play between one evader and its crew, the pursuers that are assigned to it."""

import math

from bddg_env._compiler import inlined, kernel
from bddg_env._records import NOBODY, Record
from bddg_env._support import Array
from bddg_env.solver._geometry import (
    Run,
    corner_run,
    cuts_short,
    depth,
    lowest_run,
    needs_both,
    pursuer_heading,
    threat_to,
)


@inlined
def best_run(players: Array, n_pursuers: int, target: int, radius: float) -> tuple[Run, int, int]:
    """An evader's best run, and the one or two pursuers who end it. With no crew it is endless."""
    evader = players[n_pursuers + target]
    best, first, second = Run(0.0, -1.0, math.inf), NOBODY, NOBODY
    for i in range(n_pursuers):
        if players[i].target != target:
            continue
        a = threat_to(evader, players[i])
        if first != NOBODY and not cuts_short(a, radius, best):
            continue
        # The lowest point now lies on this pursuer's edge, alone or with an earlier one's.
        run_a = lowest_run(a, radius)
        best, first, second = run_a, i, NOBODY
        for other in range(i):
            if players[other].target == target:
                b = threat_to(evader, players[other])
                run_b = lowest_run(b, radius)
                if needs_both(a, run_a, b, run_b, radius):
                    corner = corner_run(a, run_a, b, run_b, radius)
                    if depth(corner) < depth(best):
                        best, second = corner, other
    return best, first, second


@inlined
def is_breach(evader: Record, height: float) -> bool:
    """Whether ending at this height is a breach. A decoy's crossing is none."""
    return height <= 0 and evader.weight > 0


@inlined
def worth_at(evader: Record, height: float, penalty: float) -> float:
    """What an evader adds to the score by ending at this height."""
    return -penalty if is_breach(evader, height) else evader.weight * max(height, 0.0)


@inlined
def worth(players: Array, n_pursuers: int, target: int, radius: float, penalty: float) -> float:
    """What an evader adds to the score under optimal play, with the targets in force."""
    evader = players[n_pursuers + target]
    height = evader.y
    if evader.active:
        height -= depth(best_run(players, n_pursuers, target, radius)[0])
    return worth_at(evader, height, penalty)


@kernel
def appraise(players: Array, n_pursuers: int, radius: float, penalty: float) -> float:
    """The score that optimal play reaches under the targets in force."""
    value = 0.0
    for target in range(len(players) - n_pursuers):
        value += worth(players, n_pursuers, target, radius, penalty)
    return value


@kernel
def optimal_heading(
    players: Array, n_pursuers: int, index: int, radius: float
) -> tuple[float, float]:
    """A player's saddle-point heading under the targets in force; zero if it has nothing to do."""
    target = own_evader(players, n_pursuers, index)
    if target == NOBODY:
        return 0.0, 0.0
    return heading_for(players, n_pursuers, index, best_run(players, n_pursuers, target, radius)[0])


@inlined
def own_evader(players: Array, n_pursuers: int, index: int) -> int:
    """A pursuer's target, or an evader itself; NOBODY once the player has finished."""
    target = index - n_pursuers if index >= n_pursuers else players[index].target
    return target if players[index].active else NOBODY


@inlined
def heading_for(players: Array, n_pursuers: int, index: int, run: Run) -> tuple[float, float]:
    """Given the best run of the player's own evader."""
    if index >= n_pursuers:
        return run.ux, run.uy
    pursuer = players[index]
    return pursuer_heading(threat_to(players[n_pursuers + pursuer.target], pursuer), run)


@kernel
def describe(
    teams: Array, n_pursuers: int, radius: float, outcomes: Array, headings: Array, gradient: Array
) -> None:
    """Fill in each capture's x, y and time, each player's heading, and the value's gradient."""
    for g in range(len(teams)):
        players = teams[g]
        for i in range(len(players)):
            headings[g, i, 0], headings[g, i, 1] = optimal_heading(players, n_pursuers, i, radius)
        for target in range(len(players) - n_pursuers):
            evader = players[n_pursuers + target]
            run, first, second = best_run(players, n_pursuers, target, radius)
            if depth(run) < evader.y:
                outcomes[g, target, 0] = evader.x + run.ux * run.length
                outcomes[g, target, 1] = evader.y - depth(run)
                outcomes[g, target, 2] = run.length / evader.speed
                _fill_gradient(players, n_pursuers + target, run, first, second, gradient[g])


@kernel
def _fill_gradient(
    players: Array, index: int, run: Run, first: int, second: int, gradient: Array
) -> None:
    """Each capturer pushes the aimpoint along its own heading, by its Lagrange multiplier."""
    evader = players[index]
    gradient[index, 1] = evader.weight  # moving everyone up raises the aimpoint as much
    if run.length == 0:
        return
    ax, ay = _edge_normal(evader, players[first], run)
    share_a, share_b = 1 / ay, 0.0
    if second != NOBODY:
        bx, by = _edge_normal(evader, players[second], run)
        share_a, share_b = bx / (bx * ay - ax * by), ax / (ax * by - bx * ay)
    for pursuer, share in ((first, share_a), (second, share_b)):
        if pursuer != NOBODY:
            heading = pursuer_heading(threat_to(evader, players[pursuer]), run)
            for axis in range(2):
                gradient[pursuer, axis] = evader.weight * share * heading[axis]
                gradient[index, axis] -= gradient[pursuer, axis]


@inlined
def _edge_normal(evader: Record, pursuer: Record, run: Run) -> tuple[float, float]:
    """The inward normal of the evader's region where its run ends."""
    threat = threat_to(evader, pursuer)
    px, py = pursuer_heading(threat, run)
    return px - threat.ratio * run.ux, py - threat.ratio * run.uy
