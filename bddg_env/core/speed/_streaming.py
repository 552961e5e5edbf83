"""Observations too large for the cache go straight to memory, and leave the games in the cache.

An ordinary write first reads what it replaces. That traffic is what held two threads back.
"""

from bddg_env._compiler import inlined, stream_four
from bddg_env._records import Rules
from bddg_env._support import Array
from bddg_env.core.speed._sharing import set_apart
from bddg_env.rules._observations import observe

_LEAST_BYTES = 2**23
_MOST_BYTES_A_GAME = 2**18


def new_draft(observations: Array) -> Array | None:
    """Room for one thread to write a game's observations first, where streaming pays."""
    pays = observations.nbytes >= _LEAST_BYTES and observations[0].nbytes <= _MOST_BYTES_A_GAME
    is_aligned = pays and observations.ctypes.data % 16 == 0
    return set_apart(observations[0]) if is_aligned else None


@inlined
def stream(
    players: Array, choosing: bool, rules: Rules, first_agent: int, draft: Array, out: Array
) -> None:
    """`observe`, by way of the draft."""
    if draft.shape != out.shape:  # also tells the compiler that what it knows of one holds for both
        raise RuntimeError("The draft was made for other observations.")
    observe(players, choosing, rules, first_agent, draft)
    for start in range(0, out.size, 4):  # features come in fours
        stream_four(out, draft, start)
