"""Optimal assignment for small games, by dynamic programming over subsets of pursuers."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import crew_buffers, list_crews

MAX_CELLS = 2**16


def is_small(n_pursuers: int, n_evaders: int) -> bool:
    return n_evaders * 2**n_pursuers <= MAX_CELLS


def assign_by_subsets(teams: Array, indices: Array, n_pursuers: int, radius: float) -> None:
    """Set the optimal targets in the games at `indices`."""
    shape = (teams.shape[1] - n_pursuers + 1, 2**n_pursuers)
    tables = np.empty(shape), np.empty(shape, np.int64)  # new for each call, so threads share none
    _assign(teams, indices, radius, np.zeros(n_pursuers), *crew_buffers(n_pursuers), *tables)


@kernel
def _assign(
    teams: Array,
    indices: Array,
    radius: float,
    no_prices: Array,
    notes: Array,
    crews: Array,
    gains: Array,
    taken: Array,
) -> None:
    # gains[j, used] is the best gain from the first j evaders with exactly the pursuers in the
    # bit mask `used`; taken[j, used] is the mask of the crew that evader j - 1 has in it.
    n_evaders, n_subsets = len(gains) - 1, gains.shape[1]
    for g in indices:
        players = teams[g]
        for used in range(n_subsets):
            gains[0, used] = 0.0 if used == 0 else -1.0
        for j in range(n_evaders):
            count = list_crews(players, j, radius, no_prices, 0.0, notes, crews)
            for used in range(n_subsets):
                gains[j + 1, used], taken[j + 1, used] = gains[j, used], 0
            for used in range(n_subsets):
                if gains[j, used] < 0:
                    continue
                for crew in crews[:count]:
                    members = 1 << crew.first | (0 if crew.second == NOBODY else 1 << crew.second)
                    gain = gains[j, used] + crew.gain
                    if not used & members and gain > gains[j + 1, used | members]:
                        gains[j + 1, used | members], taken[j + 1, used | members] = gain, members
        _read_back(players[: len(no_prices)], gains[n_evaders], taken)


@kernel
def _read_back(pursuers: Array, final_gains: Array, taken: Array) -> None:
    used = 0
    for subset in range(len(final_gains)):
        if final_gains[subset] > final_gains[used]:
            used = subset
    for pursuer in pursuers:
        pursuer.target = NOBODY
    for j in range(len(taken) - 1, 0, -1):
        for i in range(len(pursuers)):
            if taken[j, used] >> i & 1:
                pursuers[i].target = j - 1
        used ^= taken[j, used]
