"""What an agent sees, four features at a time: its engagement, itself, and a roster of all."""

import math
from typing import Any, NamedTuple

import numpy as np

from bddg_env._compiler import inlined, kernel, merged, store_four, subroutine
from bddg_env._records import NOBODY, Goal, Record, Rules, at
from bddg_env._support import FIXED_CELL, Array
from bddg_env.features import (
    DISTANCE,
    DX,
    DY,
    IS_EVADER,
    LIMIT,
    OWN_HEIGHT,
    OWN_INDEX,
    ROLE,
    ROSTER,
    ROW_SIZE,
    SECOND_SIGHT_X,
    SHARE,
    SIGHT_X,
    SPEED,
)
from bddg_env.goals import anchor, downhill, height, height_of
from bddg_env.solver._engagement import own_evader

_Four = tuple[float, float, float, float]
_NOTHING = (0.0, 0.0, 0.0, 0.0)


class _Engagement(NamedTuple):
    sight: _Four
    second_sight: _Four
    stakes: _Four  # share, the evader's height and weight, and the active flag


class _Grid(NamedTuple):
    x: float  # of its origin
    y: float
    cell: float  # 0 unless the pursuers are choosing


@merged
def observe(
    players: Array, choosing: bool, rules: Rules, first_agent: int, out: Array, is_partial: bool
) -> None:
    """Fill a row of `out` for each agent from `first_agent` on.

    A partial picture is one that may lack some teammates.
    """
    grid = _shared_grid(players, rules, is_partial) if choosing else _Grid(0.0, 0.0, 0.0)
    first: Any = np.int64(first_agent)  # each constant would have its own `_observe` compiled
    _observe(players, grid, rules, first, out)


@inlined
def _observe(players: Array, grid: _Grid, rules: Rules, first_agent: int, out: Array) -> None:
    n, observers = rules.n_pursuers, players[first_agent:]
    _find_nearest_pursuers(players, n)
    for row in range(len(out)):
        agent = first_agent + row
        _put(out[row], IS_EVADER, _identity(players, agent, grid, rules))
        partner = players[agent].target if agent < n else players[agent].nearest
        if partner == NOBODY or not players[agent].active:
            _put_engagement(out, row, _unengaged(players, agent, rules))
    for pursuer in range(n):
        if players[pursuer].active and players[pursuer].target != NOBODY:
            evader = n + players[pursuer].target
            engagement = _engagement(players, pursuer, at(players, evader), rules)
            _put_engagement(out, pursuer - first_agent, engagement)
            if (
                pursuer == at(players, evader).nearest
            ):  # an evader sees what its nearest pursuer sees
                _put_engagement(out, evader - first_agent, engagement)
    for index in range(len(players)):
        entry = _roster_entry(players, index, grid, rules)
        for row in range(len(out)):
            x, y = _place(observers[row].x, observers[row].y, grid, rules)
            _put(out[row], ROSTER + ROW_SIZE * index, entry, (x, y, 0.0, 0.0))
    _put_zone(rules.goal, players, grid, rules, first_agent, out)
    if _length_bound(players, rules.goal) > LIMIT / 2 * rules.length_unit:  # the rest is smaller
        _clip(out)


@inlined
def _put_zone(
    zone: Goal, players: Array, grid: _Grid, rules: Rules, first_agent: int, out: Array
) -> None:
    if zone is None:
        return
    first_column, radius = ROSTER + ROW_SIZE * len(players), zone.radius * (1 / rules.length_unit)
    for row in range(len(out)):
        agent, theirs = players[first_agent + row], (0.0, 0.0)
        target = own_evader(players, rules.n_pursuers, first_agent + row)
        if target != NOBODY:
            evader = at(players, rules.n_pursuers + target)
            theirs = downhill(zone, evader.x, evader.y)
        _put(out[row], first_column, downhill(zone, agent.x, agent.y) + theirs)
        x, y = _place(agent.x, agent.y, grid, rules)
        for k in range(len(zone.corners)):
            corner = _place(zone.corners[k, 0], zone.corners[k, 1], grid, rules) + (radius, 0.0)  # noqa: RUF005
            _put(out[row], first_column + ROW_SIZE * (1 + k), corner, (x, y, 0.0, 0.0))


@kernel
def write_states(all_players: Array, games: Array, rules: Rules, out: Array) -> None:
    """The roster as seen from the goal's anchor for the players' centre, then the choosing flag."""
    for g in range(len(games)):
        players, centre = all_players[g], 0.0
        for player in players:
            centre += player.x / len(players)
        x, y = anchor(rules.goal, centre)
        origin = x / rules.length_unit, y / rules.length_unit, 0.0, 0.0
        for index in range(len(players)):
            entry = _roster_entry(players, index, _Grid(0.0, 0.0, 0.0), rules)
            _put(out[g], ROW_SIZE * index, entry, origin)
        out[g, -1] = games[g].choosing
    _clip(out)


@inlined
def _put(features: Array, column: int, values: _Four, origin: _Four = _NOTHING) -> None:
    store_four(features, column, values, origin)


@inlined
def _length_bound(players: Array, goal: Goal) -> float:
    x, y = anchor(goal, players[0].x)
    across = up = 0.0
    for player in players:
        across, up = across + abs(player.x - x), up + abs(player.y - y)
    return across + up


@subroutine
def _clip(out: Array) -> None:
    for k in range(out.size):
        out.flat[k] = min(max(out.flat[k], -LIMIT), LIMIT)


@inlined
def _put_engagement(out: Array, row: int, engagement: _Engagement) -> None:
    if 0 <= row < len(out):
        _put(out[row], SIGHT_X, engagement.sight)
        _put(out[row], SECOND_SIGHT_X, engagement.second_sight)
        _put(out[row], SHARE, engagement.stakes)


@inlined
def _engagement(players: Array, pursuer: int, evader: Record, rules: Rules) -> _Engagement:
    sight, second_sight, share = _sight(players[pursuer], evader, rules), _NOTHING, 1.0
    if evader.next_nearest != NOBODY:
        teammate = evader.next_nearest if pursuer == evader.nearest else evader.nearest
        second_sight = _sight(players[teammate], evader, rules)
        share = _to_close(sight, rules) / (_to_close(sight, rules) + _to_close(second_sight, rules))
    return _Engagement(sight, second_sight, _stakes(evader, share, 1.0, rules))


@inlined
def _unengaged(players: Array, agent: int, rules: Rules) -> _Engagement:
    """No sight lines. An active evader still sees its own stakes."""
    shown = 1.0 * (players[agent].active & (agent >= rules.n_pursuers))
    return _Engagement(_NOTHING, _NOTHING, _stakes(players[agent], 0.0, shown, rules))


@inlined
def _stakes(evader: Record, share: float, shown: float, rules: Rules) -> _Four:
    above = height_of(rules.goal, evader) * (1 / rules.length_unit)
    return (
        share,
        above * shown,
        evader.weight * (1 / rules.weight_unit) * shown,
        1.0 * evader.active,
    )


@inlined
def _sight(pursuer: Record, evader: Record, rules: Rules) -> _Four:
    distance = math.sqrt(_square_distance(pursuer, evader))
    inverse = 1 / (distance + 1e-150)
    x, y = (evader.x - pursuer.x) * inverse, (evader.y - pursuer.y) * inverse
    return x, y, distance * (1 / rules.length_unit), evader.speed / pursuer.speed


@inlined
def _to_close(sight: _Four, rules: Rules) -> float:
    return max(sight[DISTANCE] - rules.radius / rules.length_unit, 1e-100)


@inlined
def _identity(players: Array, agent: int, grid: _Grid, rules: Rules) -> _Four:
    x, y = _snapped(players[agent].x, players[agent].y, grid)
    x, y = (x + grid.x, y + grid.y) if grid.cell else (x, y)
    return (
        1.0 * (agent >= rules.n_pursuers),
        1.0 * (grid.cell > 0),
        agent * (1 / len(players)),
        height(rules.goal, x, y) * (1 / rules.length_unit),
    )


@inlined
def _roster_entry(players: Array, index: int, grid: _Grid, rules: Rules) -> _Four:
    player, n = players[index], rules.n_pursuers
    x, y = _place(player.x, player.y, grid, rules)
    speed = player.speed * (1 / rules.speed_unit if player.active else -1 / rules.speed_unit)
    if index < n:
        role = (player.target + 1) * (1 / (len(players) - n))
    else:
        role = player.weight * (1 / rules.weight_unit)
    return x, y, speed, role


@inlined
def _place(x: float, y: float, grid: _Grid, rules: Rules) -> tuple[float, float]:
    x, y = _snapped(x, y, grid)
    return x * (1 / rules.length_unit), y * (1 / rules.length_unit)


@inlined
def _snapped(x: float, y: float, grid: _Grid) -> tuple[float, float]:
    cell = grid.cell
    if cell:
        return np.rint((x - grid.x) / cell) * cell, np.rint((y - grid.y) / cell) * cell
    return x, y


@subroutine
def _shared_grid(players: Array, rules: Rules, is_partial: bool) -> _Grid:
    """A grid on which float32 differences are exact.

    Teammates who choose then recover the same game bit for bit, and so cannot split over a tie.
    Those with partial pictures could not agree on the game's extent, so their grid is fixed.
    """
    goal = rules.goal
    if is_partial:
        x, y = anchor(goal, 0.0)
        return _Grid(x, y, FIXED_CELL * rules.length_unit)
    left, bottom = anchor(goal, players[0].x)
    right, top = left, bottom
    for player in players:
        left, right = min(left, player.x), max(right, player.x)
        bottom, top = min(bottom, player.y), max(top, player.y)
    x, y = anchor(goal, left)
    return _Grid(x, y, math.ldexp(1.0, math.frexp(max(right - left, top - bottom, 1e-20))[1] - 24))


@inlined
def _find_nearest_pursuers(players: Array, n_pursuers: int) -> None:
    for evader in players[n_pursuers:]:
        evader.nearest = evader.next_nearest = NOBODY
    for i in range(n_pursuers):
        if players[i].target != NOBODY:
            evader = at(players, n_pursuers + players[i].target)
            if _is_nearer(players, i, evader.nearest, evader):
                evader.nearest, evader.next_nearest = i, evader.nearest
            elif _is_nearer(players, i, evader.next_nearest, evader):
                evader.next_nearest = i


@inlined
def _is_nearer(players: Array, pursuer: int, rival: int, evader: Record) -> bool:
    if rival == NOBODY:
        return True
    return _square_distance(players[pursuer], evader) < _square_distance(players[rival], evader)


@inlined
def _square_distance(pursuer: Record, evader: Record) -> float:
    return (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2


@inlined
def read_observation(observation: Array, rules: Rules, players: Array) -> int:
    """Recover the players, alike for all observers, and return the index of this one."""
    n, (x, y) = rules.n_pursuers, anchor(rules.goal, 0.0)
    dx, dy = _to_anchor(rules.goal, observation, len(players))
    for i in range(len(players)):
        player, row = players[i], ROSTER + i * ROW_SIZE
        role = observation[row + ROLE]
        player.x = (observation[row + DX] - dx) * rules.length_unit + x
        player.y = (observation[row + DY] - dy) * rules.length_unit + y
        player.speed = abs(observation[row + SPEED]) * rules.speed_unit
        player.active = observation[row + SPEED] > 0
        player.weight = 0.0 if i < n else role * rules.weight_unit
        player.target = _nearest_index(role, len(players) - n) - 1 if i < n else NOBODY
    for pursuer in players[:n]:
        if pursuer.target != NOBODY:  # float32 must not erase a slight lead in speed
            pursuer.speed = max(pursuer.speed, players[n + pursuer.target].speed * (1 + 1e-9))
    return min(_nearest_index(observation[OWN_INDEX], len(players)), len(players) - 1)


@inlined
def _to_anchor(zone: Goal, observation: Array, n_players: int) -> tuple[float, float]:
    """From the observer to the zone's first corner, or to the border below the first pursuer."""
    if zone is None:
        return np.float64(observation[ROSTER + DX]), -np.float64(observation[OWN_HEIGHT])
    corner = ROSTER + ROW_SIZE * (n_players + 1)
    return np.float64(observation[corner + DX]), np.float64(observation[corner + DY])


@inlined
def _nearest_index(fraction: float, count: int) -> int:
    """Within 0..count whatever the input, since kernels do not check their indices."""
    return min(max(int(fraction * count + 0.5), 0), count)
