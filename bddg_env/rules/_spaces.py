"""The bounds of observations and states."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from bddg_env._support import Array
from bddg_env.features import LIMIT
from bddg_env.scenarios._settings import Settings


def observation_space(settings: Settings, n_agents: int = 1) -> spaces.Box:
    """The space of this many agents' observations, end to end."""
    sight = [(-1, 1), (-1, 1), (0, LIMIT), (0, 1)]
    lowest = -LIMIT if settings.has_limits else 0  # noise may show an evader beyond its goal
    head = [*sight, *sight, (0, 1), (lowest, LIMIT), (0, LIMIT), *[(0, 1)] * 4, (-LIMIT, LIMIT)]
    parts: list[ArrayLike] = [head, _roster_bounds(len(settings.agents))]
    if settings.zone:
        parts += [[(-1, 1)] * 4, _roster_bounds(len(settings.zone.points))]
    columns = settings.message_columns
    parts.append(np.tile((-1, 1), (columns.stop - columns.start, 1)))
    if settings.has_inertia:
        parts.append([(-LIMIT, LIMIT)] * 2)
    if settings.has_limits:
        parts.append([(-1, 1), (-1, 1), (0, LIMIT)])
    if settings.carrier:
        parts.append([(0, 1)])
    return _box(np.tile(np.vstack(parts), (n_agents, 1)))


def state_space(n_players: int) -> spaces.Box:
    return _box(np.vstack([_roster_bounds(n_players), (0, 1)]))


def _roster_bounds(n_players: int) -> Array:
    return np.tile([(-LIMIT, LIMIT), (-LIMIT, LIMIT), (-LIMIT, LIMIT), (0, LIMIT)], (n_players, 1))


def _box(bounds: Array) -> spaces.Box:
    low, high = np.ascontiguousarray(bounds.T, np.float32)
    return spaces.Box(low, high, dtype=np.float32)
