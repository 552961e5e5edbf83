"""What an agent sees, in rows of four: its own engagement, itself, then a roster of all players.

docs/environment.md has the table of features.
"""

import math

import numpy as np
from gymnasium import spaces

from bddg_env._intrinsics import store_row
from bddg_env._jit import inlined, kernel
from bddg_env._records import NOBODY, Array, Record, Rules

LIMIT = 1024.0
ROW_SIZE = 4
# The engagement starts with two sight lines, each from a pursuer to the evader.
FIRST_SIGHT, SECOND_SIGHT = 0, 4
SIGHT_X, SIGHT_Y, DISTANCE, SPEED_RATIO = range(4)
SHARE, EVADER_HEIGHT, EVADER_WEIGHT, IS_ACTIVE = range(8, 12)
IS_EVADER, CHOOSING, OWN_INDEX, OWN_HEIGHT, ROSTER = range(12, 17)
# A roster row. SPEED is negated once finished; ROLE is a pursuer's target or an evader's weight.
DX, DY, SPEED, ROLE = range(4)

_HEAD_ROWS = ROSTER // ROW_SIZE
_ZERO = (0.0, 0.0, 0.0, 0.0)
_Row = tuple[float, float, float, float]


def observation_size(n_players: int) -> int:
    return ROSTER + ROW_SIZE * n_players


def observation_space(n_players: int, n_agents: int = 1) -> spaces.Box:
    """The space of this many agents' observations, end to end."""
    sight = [(-1, 1), (-1, 1), (0, LIMIT), (0, 1)]
    head = [*sight, *sight, (0, 1), (0, LIMIT), (0, LIMIT), *[(0, 1)] * 4, (-LIMIT, LIMIT)]
    return _box(np.tile(np.vstack([head, _roster_bounds(n_players)]), (n_agents, 1)))


def state_space(n_players: int) -> spaces.Box:
    return _box(np.vstack([_roster_bounds(n_players), (0, 1)]))


def _roster_bounds(n_players: int) -> Array:
    return np.tile([(-LIMIT, LIMIT), (-LIMIT, LIMIT), (-LIMIT, LIMIT), (0, LIMIT)], (n_players, 1))


def _box(bounds: Array) -> spaces.Box:
    low, high = np.ascontiguousarray(bounds.T, np.float32)
    return spaces.Box(low, high, dtype=np.float32)


@inlined
def observe(
    teams: Array, games: Array, first: int, stop: int, rules: Rules, out: Array, active: Array
) -> None:
    """Fill the observations and active flags of the agents from `first` up to `stop`."""
    n, n_players = rules.n_pursuers, teams.shape[1]
    rows = _HEAD_ROWS + n_players
    for g in range(len(games)):
        players, choosing = teams[g], games[g].choosing
        top = (g * (stop - first) - first) * rows  # agent i's rows begin at top + i * rows
        spread = 0.0
        for i in range(n_players):
            seen = _roster_row(players, i, rules)
            spread += abs(players[i].x - players[0].x) + abs(players[i].y)
            if first <= i < stop:
                active[g, i - first] = players[i].active
                _store_idle_head(out, top + i * rows, seen, i, n_players, choosing, rules)
            for index in range(first, stop):
                origin = _roster_row(players, index, rules)[:2] + _ZERO[:2]
                store_row(out, top + index * rows + _HEAD_ROWS + i, seen, origin)

        # Most evaders have one pursuer, and the two then see the same engagement.
        targets_met = targets_shared = 0
        for i in range(n):
            if players[i].target != NOBODY and players[i].active:
                evader = n + players[i].target
                sight = _sight(players[i], players[evader], rules)
                stakes = _stakes(players[evader], 1.0, rules)
                for index in (i, evader):
                    if first <= index < stop:
                        store_row(out, top + index * rows, sight, _ZERO)
                        store_row(out, top + index * rows + 2, stakes, _ZERO)
                targets_shared |= targets_met & 1 << evader % 64
                targets_met |= 1 << evader % 64
        if targets_shared:
            for index in range(first, stop):
                _store_crew(out, top + index * rows, players, index, rules)
        if choosing:
            for index in range(first, stop):
                _store_on_grid(out, top + index * rows, players, index, rules)
        if spread > LIMIT * rules.length_unit:  # no length exceeds it, so clipping is rare
            _clip(out, (top + first * rows) * ROW_SIZE, (top + stop * rows) * ROW_SIZE)


@kernel
def write_states(teams: Array, games: Array, rules: Rules, out: Array) -> None:
    """The roster as seen from the border below the players' centre, then the choosing flag."""
    for g in range(len(games)):
        players, centre = teams[g], 0.0
        for player in players:
            centre += player.x / rules.length_unit / len(players)
        for i in range(len(players)):
            store_row(out[g], i, _roster_row(players, i, rules), (centre, 0.0, 0.0, 0.0))
        out[g, -1] = games[g].choosing
    _clip(out, 0, out.size)


@kernel
def _clip(out: Array, start: int, stop: int) -> None:
    for k in range(start, stop):
        out.flat[k] = min(max(out.flat[k], -LIMIT), LIMIT)


@inlined
def _roster_row(players: Array, i: int, rules: Rules) -> _Row:
    player, n, per_length = players[i], rules.n_pursuers, 1 / rules.length_unit
    speed = player.speed * (1 / rules.speed_unit)
    if i < n:
        role = (player.target + 1) * (1 / (len(players) - n))
    else:
        role = player.weight * (1 / rules.weight_unit)
    return player.x * per_length, player.y * per_length, speed if player.active else -speed, role


@inlined
def _sight(pursuer: Record, evader: Record, rules: Rules) -> _Row:
    dx, dy = evader.x - pursuer.x, evader.y - pursuer.y
    distance = math.sqrt(dx * dx + dy * dy)
    inverse = 1 / (distance + 1e-150)
    ratio = evader.speed / pursuer.speed
    return dx * inverse, dy * inverse, distance * (1 / rules.length_unit), ratio


@inlined
def _stakes(evader: Record, share: float, rules: Rules) -> _Row:
    return share, evader.y * (1 / rules.length_unit), evader.weight * (1 / rules.weight_unit), 1.0


@inlined
def _identity(index: int, n_players: int, choosing: bool, height: float, rules: Rules) -> _Row:
    return 1.0 * (index >= rules.n_pursuers), 1.0 * choosing, index * (1 / n_players), height


@inlined
def _store_idle_head(
    out: Array, row: int, own: _Row, index: int, n_players: int, choosing: bool, rules: Rules
) -> None:
    """What an agent sees of itself when no pursuer is engaged."""
    active = 1.0 * (own[SPEED] > 0)
    at_stake = active if index >= rules.n_pursuers else 0.0
    store_row(out, row, _ZERO, _ZERO)
    store_row(out, row + 1, _ZERO, _ZERO)
    store_row(out, row + 2, (0.0, own[DY] * at_stake, own[ROLE] * at_stake, active), _ZERO)
    store_row(out, row + 3, _identity(index, n_players, choosing, own[DY], rules), _ZERO)


@inlined
def _nearest_of_crew(players: Array, n_pursuers: int, target: int, but: int) -> int:
    evader, nearest, least = players[n_pursuers + target], NOBODY, math.inf
    for i in range(n_pursuers):
        if players[i].target == target and i != but:
            square = (players[i].x - evader.x) ** 2 + (players[i].y - evader.y) ** 2
            if square < least:
                nearest, least = i, square
    return nearest


@kernel
def _store_crew(out: Array, row: int, players: Array, index: int, rules: Rules) -> None:
    """The engagement of an agent whose evader has two pursuers or more."""
    n = rules.n_pursuers
    target = players[index].target if index < n else index - n
    if target == NOBODY or not players[index].active:
        return
    first = index if index < n else _nearest_of_crew(players, n, target, NOBODY)
    second = _nearest_of_crew(players, n, target, first)
    if second != NOBODY:
        evader, radius = players[n + target], rules.radius / rules.length_unit
        a, b = _sight(players[first], evader, rules), _sight(players[second], evader, rules)
        gap_a, gap_b = max(a[DISTANCE] - radius, 1e-100), max(b[DISTANCE] - radius, 1e-100)
        store_row(out, row, a, _ZERO)
        store_row(out, row + 1, b, _ZERO)
        store_row(out, row + 2, _stakes(evader, gap_a / (gap_a + gap_b), rules), _ZERO)


@kernel
def _store_on_grid(out: Array, row: int, players: Array, index: int, rules: Rules) -> None:
    """The roster again, rounded to a grid on which float32 differences are exact.

    Teammates then recover the same game bit for bit, and so cannot split over a tie.
    """
    left, right, bottom, top = math.inf, -math.inf, 0.0, 0.0
    for player in players:
        left, right = min(left, player.x), max(right, player.x)
        bottom, top = min(bottom, player.y), max(top, player.y)
    cell = math.ldexp(1.0, math.frexp(max(right - left, top - bottom, 1e-20))[1] - 24)
    size = cell / rules.length_unit
    own_x, own_y = _snapped(players[index], left, cell, size)
    store_row(out, row + 3, _identity(index, len(players), True, own_y, rules), _ZERO)
    for i in range(len(players)):
        values = _snapped(players[i], left, cell, size) + _roster_row(players, i, rules)[2:]
        store_row(out, row + _HEAD_ROWS + i, values, (own_x, own_y, 0.0, 0.0))


@inlined
def _snapped(player: Record, left: float, cell: float, size: float) -> tuple[float, float]:
    return np.rint((player.x - left) / cell) * size, np.rint(player.y / cell) * size


@inlined
def read_observation(observation: Array, rules: Rules, players: Array) -> int:
    """Recover the players, with x measured from the observer, whose index this returns."""
    n, own_height = rules.n_pursuers, np.float64(observation[OWN_HEIGHT])
    for i in range(len(players)):
        player, row = players[i], ROSTER + i * ROW_SIZE
        role = observation[row + ROLE]
        player.x = observation[row + DX] * rules.length_unit
        player.y = (observation[row + DY] + own_height) * rules.length_unit
        player.speed = abs(observation[row + SPEED]) * rules.speed_unit
        player.active = observation[row + SPEED] > 0
        player.weight = 0.0 if i < n else role * rules.weight_unit
        player.target = _nearest_index(role, len(players) - n) - 1 if i < n else NOBODY
    for pursuer in players[:n]:
        if pursuer.target != NOBODY:  # float32 must not erase a slight lead in speed
            pursuer.speed = max(pursuer.speed, players[n + pursuer.target].speed * (1 + 1e-9))
    return min(_nearest_index(observation[OWN_INDEX], len(players)), len(players) - 1)


@inlined
def _nearest_index(fraction: float, count: int) -> int:
    """Within 0..count whatever the input, since kernels do not check their indices."""
    return min(max(int(fraction * count + 0.5), 0), count)
