"""Which grid a duel gets, and where its table is kept."""

import functools
import hashlib
import math

import numpy as np

from bddg_agents.value_iteration._model import Duel, Grid
from bddg_agents.value_iteration._solver import solve
from bddg_env._compiler import code_digest, read_entry, write_entry
from bddg_env._support import Array

MOST_UPDATES = 10**10  # the states of a table, times its sweeps
_SHORTEST_STRIDE = 0.16  # Shorter steps would take more sweeps, and each sweep blurs the table.
_MOST_KEPT = 64  # tables in memory


@functools.lru_cache(_MOST_KEPT)
def table_for(duel: Duel, fineness: float = 1.0) -> tuple[Array, Grid]:
    """What `solve` gives, and its grid: from memory, from the cache, or else computed."""
    duel, grid = _with_long_steps(duel), grid_for(duel, fineness)
    facts = code_digest(__name__), duel, grid
    name = f"table-{hashlib.sha256(str(facts).encode()).hexdigest()[:16]}"
    shape = 2, grid.n_ranges, grid.n_speeds, grid.n_angles, grid.n_angles
    content = read_entry(name).get("values", b"")
    if len(content) != 4 * math.prod(shape):
        content = solve(duel, grid).astype("<f4", copy=False).tobytes()
        write_entry(name, {"values": content})
    return np.frombuffer(content, "<f4").reshape(shape), grid


def grid_for(duel: Duel, fineness: float = 1.0) -> Grid:
    """`fineness` scales the number of nodes along each axis."""
    duel = _with_long_steps(duel)
    lag = duel.turn_radius + duel.inertia * duel.stride  # the length of a manoeuvre
    n_angles = 8 * round(fineness * (12 if duel.inertia else 24))
    growth = 0.033 / fineness * (1.5 if duel.inertia else 1)
    grid = Grid(
        n_ranges=math.ceil(math.log(max(32, 12 * lag)) / growth) + 1,
        n_speeds=1 + round(8 * fineness) * bool(duel.inertia),
        n_angles=n_angles,
        growth=growth,
        n_wishes=5 if duel.stride < duel.turn_radius / 4 else 1 + 2 * round(12 * fineness),
        n_replies=4 * round(8 * fineness),
        n_sweeps=math.ceil(12 * max(lag, 1) / duel.stride),
    )
    updates = grid.n_ranges * grid.n_speeds * n_angles**2 * grid.n_sweeps
    if updates > MOST_UPDATES * fineness**4:
        raise ValueError(
            f"value-iteration would need a table of {updates:.1e} updates, and its limit is "
            f"{MOST_UPDATES:.0e}. A pursuer's turn radius or coasting distance is {lag:.3g} "
            "capture radii. Reduce that, or enlarge capture_radius."
        )
    return grid


def _with_long_steps(duel: Duel) -> Duel:
    """The same vehicle, which coasts as far."""
    stride = max(duel.stride, _SHORTEST_STRIDE)
    return duel._replace(stride=stride, inertia=duel.inertia * duel.stride / stride)
