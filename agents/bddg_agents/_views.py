"""The game as agents recover it from their observations, and the solver's advice on it."""

import numpy as np

from bddg_env._jit import kernel
from bddg_env._observations import (
    DISTANCE,
    DX,
    IS_ACTIVE,
    IS_EVADER,
    LIMIT,
    ROSTER,
    SECOND_SIGHT,
    SIGHT_X,
    SIGHT_Y,
    SPEED_RATIO,
    read_observation,
)
from bddg_env._records import NOBODY, PLAYER, Array, Rules, assign
from bddg_env.solver._assignment import Assigner, employ_spares
from bddg_env.solver._crews import capture_bonus
from bddg_env.solver._engagement import appraise, optimal_heading
from bddg_env.solver._geometry import Threat, lowest_run, pursuer_heading

# Less than this, in the observation's units, may be rounding error and is no reason to switch.
_LEAST_GAIN = 1e-6


def recover(rows: Array, rules: Rules, n_players: int) -> tuple[Array, Array]:
    """Each row's players, with x measured from the first pursuer, and the observer's index."""
    teams, own = np.zeros((len(rows), n_players), PLAYER), np.empty(len(rows), np.int64)
    _recover(rows, rules, teams, own)
    return teams, own


def own_targets(teams: Array, own: Array) -> Array:
    return teams["target"][np.arange(len(own)), own]


def optimal_headings(teams: Array, own: Array, rules: Rules) -> Array:
    headings = np.empty((len(own), 2))
    _optimal_headings(teams, own, rules, headings)
    return headings


def optimal_headings_in_force(rows: Array, rules: Rules, n_players: int) -> Array:
    """`optimal_headings` straight from the observations, in one pass."""
    headings = np.empty((len(rows), 2))
    _headings_in_force(rows, rules, np.zeros(n_players, PLAYER), headings)
    return headings


def reassign(teams: Array, indices: Array, rules: Rules, assigner: Assigner) -> None:
    """Adopt the optimal assignment in the games at `indices`, wherever it gains."""
    best = teams.take(indices, axis=0)
    sources = np.empty(len(best), np.int64)
    _find_repeats(best, sources)  # teammates see the same game, which is solved once
    assigner.assign(best, np.flatnonzero(sources == np.arange(len(best))))
    _adopt(teams, indices, best, sources, rules)


@kernel
def _recover(rows: Array, rules: Rules, teams: Array, own: Array) -> None:
    for k in range(len(rows)):
        own[k] = read_observation(rows[k], rules, teams[k])
        for player in teams[k]:
            player.x -= rows[k, ROSTER + DX] * rules.length_unit


@kernel
def _optimal_headings(teams: Array, own: Array, rules: Rules, out: Array) -> None:
    for k in range(len(own)):
        out[k, 0], out[k, 1] = optimal_heading(teams[k], rules.n_pursuers, own[k], rules.radius)


@kernel
def _headings_in_force(rows: Array, rules: Rules, players: Array, out: Array) -> None:
    for k in range(len(rows)):
        row = rows[k]
        if (
            0 < row[SPEED_RATIO] < 1
            and row[DISTANCE] < LIMIT
            and not row[SECOND_SIGHT + SPEED_RATIO]
        ):
            # One on one, as is usual, the first sight line says it all.
            back = -row[DISTANCE] * rules.length_unit
            threat = Threat(row[SIGHT_X] * back, row[SIGHT_Y] * back, 1 / row[SPEED_RATIO])
            run = lowest_run(threat, rules.radius)
            heading = (run.ux, run.uy) if row[IS_EVADER] else pursuer_heading(threat, run)
        elif row[IS_ACTIVE]:
            own = read_observation(row, rules, players)
            heading = optimal_heading(players, rules.n_pursuers, own, rules.radius)
        else:
            heading = 0.0, 0.0
        out[k, 0], out[k, 1] = heading


@kernel
def _find_repeats(teams: Array, sources: Array) -> None:
    for k in range(len(teams)):
        same = k > 0
        for i in range(teams.shape[1]):
            a, b = teams[k, i], teams[k - 1, i]
            same &= a.x == b.x and a.y == b.y and a.speed == b.speed
            same &= a.weight == b.weight and a.active == b.active
        sources[k] = sources[k - 1] if same else k


@kernel
def _adopt(teams: Array, indices: Array, best: Array, sources: Array, rules: Rules) -> None:
    n, radius = rules.n_pursuers, rules.radius
    for k in range(len(indices)):
        players, optimal = teams[indices[k]], best[sources[k]]
        penalty = capture_bonus(players, n)
        gain = appraise(optimal, n, radius, penalty) - appraise(players, n, radius, penalty)
        if gain > _LEAST_GAIN * rules.length_unit * rules.weight_unit:
            for i in range(n):
                players[i].target = optimal[i].target
        employ_spares(players, n, radius, True)


@kernel
def assign_nearest(teams: Array, indices: Array, n_pursuers: int) -> None:
    """In turn, each pursuer takes the nearest evader that is still free, or else the nearest."""
    for g in indices:
        players = teams[g]
        for i in range(n_pursuers):
            pursuer, choice, best = players[i], NOBODY, (n_pursuers, np.inf)
            for target in range(len(players) - n_pursuers):
                evader, taken = players[n_pursuers + target], 0
                for earlier in players[:i]:
                    taken |= earlier.target == target
                assign(players, n_pursuers, i, target)
                square = (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2
                if pursuer.target != NOBODY and (taken, square) < best:
                    choice, best = target, (taken, square)
            pursuer.target = choice
