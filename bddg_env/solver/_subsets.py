"""Optimal assignment for small games, by dynamic programming over subsets of pursuers."""

from typing import NamedTuple

import numpy as np

from bddg_env._compiler import inlined, kernel, merged, subroutine
from bddg_env._records import NOBODY, Geometry
from bddg_env._support import Array
from bddg_env.solver._crews import capture_bonus, crew_buffers, take_notes
from bddg_env.solver._prices import list_crews

MAX_CELLS = 2**16


def is_small(n_pursuers: int, n_evaders: int) -> bool:
    return n_evaders * 2**n_pursuers <= MAX_CELLS


class Tables(NamedTuple):
    """Scratch arrays for solving one small game at a time. Threads must not share them."""

    no_prices: Array
    notes: Array
    crews: Array
    gains: Array  # [j, used]: the best from the first j evaders, by the pursuers in that bit mask
    taken: Array  # the mask of the crew that evader j - 1 has in it


def new_tables(n_pursuers: int, n_evaders: int) -> Tables:
    shape = n_evaders + 1, 2**n_pursuers
    buffers = crew_buffers(n_pursuers)
    return Tables(np.zeros(n_pursuers), *buffers, np.empty(shape), np.empty(shape, np.int64))


@kernel
def assign_each(all_players: Array, indices: Array, geometry: Geometry, tables: Tables) -> None:
    for g in indices:
        assign_by_subsets(all_players[g], geometry, tables)


@merged
def assign_by_subsets(players: Array, geometry: Geometry, tables: Tables) -> None:
    """Set the optimal targets."""
    no_prices, notes, crews, gains, taken = tables
    bonus = capture_bonus(players, len(notes), geometry.goal)
    for j in range(len(gains) - 1):
        take_notes(players, j, geometry, bonus, notes)
        count = list_crews(players, j, geometry, bonus, no_prices, 0.0, notes, crews)
        add_evader(j, crews[:count], gains, taken)
    _read_back(players[: len(notes)], gains[-1], taken)


@inlined
def add_evader(j: int, crews: Array, gains: Array, taken: Array) -> None:
    """Fill in the tables' next row, from evader j's crews."""
    for used in range(gains.shape[1]):
        if j == 0:
            gains[0, used] = 0.0 if used == 0 else -1.0
        gains[j + 1, used], taken[j + 1, used] = gains[j, used], 0
    for used in range(gains.shape[1]):
        if gains[j, used] < 0:
            continue
        for crew in crews:
            members = 1 << crew.first | (0 if crew.second == NOBODY else 1 << crew.second)
            gain = gains[j, used] + crew.gain
            if not used & members and gain > gains[j + 1, used | members]:
                gains[j + 1, used | members], taken[j + 1, used | members] = gain, members


@subroutine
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
