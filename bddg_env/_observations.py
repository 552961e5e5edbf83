"""What an agent sees, in rows of four: its own engagement, itself, then a roster of all players.

docs/environment.md has the table of features.
"""

import math

import numpy as np
from gymnasium import spaces

from bddg_env._jit import inlined, kernel
from bddg_env._records import NOBODY, Array, Record, Rules
from bddg_env._simd import LIMIT, store_row

ROW_SIZE = 4
# The engagement starts with two sight lines, each from a pursuer to the evader.
FIRST_SIGHT, SECOND_SIGHT = 0, 4
SIGHT_X, SIGHT_Y, DISTANCE, SPEED_RATIO = range(4)
SHARE, EVADER_HEIGHT, EVADER_WEIGHT, IS_ACTIVE = range(8, 12)
IS_EVADER, CHOOSING, OWN_INDEX, OWN_HEIGHT, ROSTER = range(12, 17)
# A roster row. SPEED is negated once finished; ROLE is a pursuer's target or an evader's weight.
DX, DY, SPEED, ROLE = range(4)

_ZERO = (0.0, 0.0, 0.0, 0.0)
# A player in the units of the observation, worked out once for all who see it.
_SEEN = np.dtype(
    [(name, "f8") for name in ("x", "y", "speed", "role")]
    + [(name, "f8") for name in ("sight_x", "sight_y", "distance", "speed_ratio", "gap")]
    + [("nearest", "i8"), ("next_nearest", "i8")]  # evaders: of their crew
)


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


def seen_buffer(n_players: int) -> Array:
    """Working room for `observe`. The last entry stays blank, so NOBODY indexes zeros."""
    seen = np.zeros(n_players + 1, _SEEN)
    seen["nearest"] = seen["next_nearest"] = NOBODY
    return seen


@kernel
def observe(
    teams: Array, games: Array, first_agent: int, rules: Rules, seen: Array, out: Array
) -> None:
    """Fill (games, agents, features) for the agents from `first_agent` on."""
    n, n_players, row = rules.n_pursuers, teams.shape[1], 0
    for g in range(len(games)):
        players, choosing = teams[g], games[g].choosing
        _note_roster(players, rules, seen)
        _note_sight_lines(players, rules, seen)
        if choosing:
            _share_a_grid(seen[:n_players])
        for index in range(first_agent, first_agent + out.shape[1]):
            own = seen[index]
            _store_engagement(out, row, players[index], index, n, seen)
            identity = (1.0 * (index >= n), 1.0 * choosing, index * (1 / n_players), own.y)
            store_row(out, row + 3, identity, _ZERO)
            row = _store_roster(out, row + 4, seen[:n_players], own.x, own.y)


@kernel
def write_states(teams: Array, games: Array, rules: Rules, seen: Array, out: Array) -> None:
    """The roster as seen from the border below the players' centre, then the choosing flag."""
    roster = seen[: teams.shape[1]]
    for g in range(len(games)):
        _note_roster(teams[g], rules, seen)
        centre = 0.0
        for player in roster:
            centre += player.x / len(roster)
        _store_roster(out[g], 0, roster, centre, 0.0)
        out[g, -1] = games[g].choosing


@inlined
def _note_roster(players: Array, rules: Rules, seen: Array) -> None:
    n, per_length = rules.n_pursuers, 1 / rules.length_unit
    per_speed, per_weight = 1 / rules.speed_unit, 1 / rules.weight_unit
    per_target = 1 / (len(players) - n)
    for i in range(len(players)):
        player, note = players[i], seen[i]
        note.x, note.y = player.x * per_length, player.y * per_length
        note.speed = player.speed * (per_speed if player.active else -per_speed)
        note.role = (player.target + 1) * per_target if i < n else player.weight * per_weight
        note.nearest = note.next_nearest = NOBODY


@inlined
def _note_sight_lines(players: Array, rules: Rules, seen: Array) -> None:
    n = rules.n_pursuers
    for i in range(n):
        if players[i].target == NOBODY or not players[i].active:
            continue
        pursuer, evader = seen[i], seen[n + players[i].target]
        dx, dy = evader.x - pursuer.x, evader.y - pursuer.y
        pursuer.distance = math.sqrt(dx * dx + dy * dy)
        inverse = 1 / (pursuer.distance + 1e-150)
        pursuer.sight_x, pursuer.sight_y = dx * inverse, dy * inverse
        pursuer.speed_ratio = evader.speed / pursuer.speed
        pursuer.gap = max(pursuer.distance - rules.radius * (1 / rules.length_unit), 1e-100)
        if evader.nearest == NOBODY or pursuer.distance < seen[evader.nearest].distance:
            evader.nearest, evader.next_nearest = i, evader.nearest
        elif evader.next_nearest == NOBODY or pursuer.distance < seen[evader.next_nearest].distance:
            evader.next_nearest = i


@kernel
def _share_a_grid(roster: Array) -> None:
    """Round positions to a grid on which float32 differences are exact.

    Teammates then recover the same game bit for bit, and so cannot split over a tie.
    """
    left, right, bottom, top = math.inf, -math.inf, 0.0, 0.0
    for player in roster:
        left, right = min(left, player.x), max(right, player.x)
        bottom, top = min(bottom, player.y), max(top, player.y)
    cell = math.ldexp(1.0, math.frexp(max(right - left, top - bottom, 1e-20))[1] - 24)
    for player in roster:
        player.x = np.rint((player.x - left) / cell) * cell
        player.y = np.rint(player.y / cell) * cell


@inlined
def _store_engagement(
    out: Array, row: int, player: Record, index: int, n_pursuers: int, seen: Array
) -> None:
    if index < n_pursuers:
        engaged = player.active & (player.target != NOBODY)
        evader = seen[n_pursuers + player.target if engaged else NOBODY]
        first = index if engaged else NOBODY
    else:
        evader = seen[index if player.active else NOBODY]
        first = evader.nearest
    a, b = seen[first], seen[evader.next_nearest if first == evader.nearest else evader.nearest]
    share = a.gap / (a.gap + b.gap + 1e-150)
    store_row(out, row, (a.sight_x, a.sight_y, a.distance, a.speed_ratio), _ZERO)
    store_row(out, row + 1, (b.sight_x, b.sight_y, b.distance, b.speed_ratio), _ZERO)
    store_row(out, row + 2, (share, evader.y, evader.role, 1.0 * player.active), _ZERO)


@inlined
def _store_roster(out: Array, row: int, roster: Array, x: float, y: float) -> int:
    """Returns the next free row."""
    for i in range(len(roster)):
        player = roster[i]
        store_row(out, row + i, (player.x, player.y, player.speed, player.role), (x, y, 0.0, 0.0))
    return row + len(roster)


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
