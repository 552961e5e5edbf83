"""The bounds of observations and states."""

import numpy as np
from gymnasium import spaces

from bddg_env._support import Array
from bddg_env.features import LIMIT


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
