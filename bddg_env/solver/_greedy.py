"""Quick assignments, with no claim to be the best."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY, Geometry
from bddg_env._support import Array
from bddg_env.solver._crews import CREW
from bddg_env.solver._kinds import Kinds
from bddg_env.solver._prices import Prices, list_crews

SLIVER = 1e-5  # an amount this close to a whole number is one
_PAIRS_IN_ALL = 2**18  # looked at in one pass, so that it is quick at any size


def rounded(kinds: Kinds, crews: Array, amounts: Array) -> Array:
    """The crews of a relaxation's answer, from the largest amount down, as far as they fit."""
    order = np.argsort(-amounts)
    wanted = crews[order].repeat(np.ceil(amounts[order] - SLIVER).clip(min=0).astype(int))
    free, fits = kinds.sizes.copy(), np.zeros(len(wanted), bool)
    for k, members in enumerate(kinds.members(wanted)):
        needed = members[members != NOBODY]
        fits[k] = free[needed].all()
        free[needed] -= fits[k]
    return wanted[fits]


def greedy_crews(kinds: Kinds, prices: Prices, free: Array, rng: np.random.Generator) -> Array:
    """Crews that beat their evaders' figures, made of the `free` players of each kind.

    One evader after another takes its best crew, from a shortlist of the pursuers who are left.
    """
    evaders = rng.permutation(np.repeat(np.arange(len(kinds.notes)), free[kinds.n :]))
    shortlist = int((_PAIRS_IN_ALL / max(len(evaders), 1)) ** 0.5)
    crews, scratch = np.zeros(len(evaders), CREW), np.empty(kinds.n)
    turns = evaders, rng.permutation(kinds.n), shortlist
    count = _take_turns(*kinds.game, kinds.notes, prices, free.copy(), turns, scratch, crews)
    return crews[:count]


@kernel
def _take_turns(
    players: Array,
    geometry: Geometry,
    bonus: float,
    notes: Array,
    prices: Prices,
    free: Array,
    turns: tuple[Array, Array, int],
    asked: Array,
    crews: Array,
) -> int:
    (evaders, pursuers, shortlist), count = turns, 0
    for turn, j in enumerate(evaders):
        listed = 0
        for k in range(len(pursuers)):
            i = pursuers[(k + turn * shortlist) % len(pursuers)]
            listed += free[i] > 0
            asked[i] = prices.pursuers[i] if free[i] > 0 and listed <= shortlist else np.inf
        best = crews[count : count + 1]
        if list_crews(players, j, geometry, bonus, asked, prices.evaders[j], notes[j], best):
            free[best[0].first] -= 1
            if best[0].second != NOBODY:
                free[best[0].second] -= 1
            count += 1
    return count
