"""Beam search on the value of the state. It branches games, so the policy must have no memory."""

import numpy as np

from bddg_env._support import Array
from bddg_training.evaluation.search._arena import Arena, Opponent
from bddg_training.evaluation.search._opponents import Choices, Steering, departing, turned

_HOLD = 4  # steps for which a move turns the saddle-point headings
_MOVES = 8  # tried from each state
_AT_LARGE = 0.1  # of an evader's stakes


def search_beam(arena: Arena, choices: Choices | None, effort: float) -> Opponent:
    """The plan that leads to each start's worst state. From there the saddle point goes on."""
    width, size = max(1, round(3 * effort)), arena.engagements.shape[1]
    starts, history = np.arange(len(arena)), list[tuple[Array, Array, Array]]()
    games = arena.starts.branch(starts.repeat(width))
    most, ends = np.zeros(len(arena)), np.full((len(arena), 2), -1)  # the move and the slot
    while len(starts) and not arena.is_out_of_time:
        games = games.branch(np.arange(len(games)).repeat(_MOVES))
        owners = starts.repeat(width * _MOVES)
        turns = _random_turns(arena.rng, len(games), size)
        opponent = departing(arena, choices, _turning(turns))
        for _ in range(_HOLD):
            arena.step(games, opponent(games, owners), in_order=False)
        losses = arena.losses_now(games, owners).sum(axis=1)
        # An evader still at large can be exploited further, which is worth some value.
        at_large = games.active[:, arena.settings.n_pursuers :].sum(axis=1) * games.running
        kept = _best_distinct(
            losses + _AT_LARGE * arena.scale[owners] * at_large, len(starts), width
        )
        leaders = _best_distinct(losses, len(starts), 1)
        gained = losses[leaders[:, 0]] > most[starts]
        most[starts[gained]], ends[starts[gained]] = (
            losses[leaders[gained, 0]],
            (len(history), width),
        )
        slots = np.hstack([kept, leaders])
        history.append((starts, slots % (width * _MOVES) // _MOVES, turns[slots]))
        going = (games.running & arena.is_hopeful(games, owners, losses))[kept].any(axis=1)
        games, starts = games.branch(kept[going].ravel()), starts[going]

    plan = np.zeros((len(history) + 1, len(arena), size))
    for move, (starts, parents, turns) in reversed(list(enumerate(history))):
        rows = np.flatnonzero(ends[starts, 0] >= move)
        starts, slots = starts[rows], ends[starts[rows], 1]
        plan[move, starts], ends[starts, 1] = turns[rows, slots], parents[rows, slots]

    def steer(headings: Array, _: Array, steps: Array, rows: Array) -> Array:
        return turned(headings, plan[np.minimum(steps // _HOLD, len(history)), rows % len(arena)])

    return departing(arena, choices, steer)


def _turning(turns: Array) -> Steering:
    return lambda headings, *_: turned(headings, turns)


def _random_turns(rng: np.random.Generator, count: int, size: int) -> Array:
    """Of up to three opponents, by angles large and small. Each state's first move is no turn."""
    turns = rng.uniform(-np.pi, np.pi, (count, size)) * rng.choice([0.1, 0.4, 1], (count, 1))
    is_drawn = rng.integers(size, size=(count, 3, 1)) == np.arange(size)
    turns[::_MOVES] = 0
    return turns * is_drawn.any(axis=1)


def _best_distinct(losses: Array, count: int, width: int) -> Array:
    """(starts, width) indices, the best first. Equal losses are most likely the same state."""
    table = losses.reshape(count, -1)
    order = np.argsort(-table, axis=1, kind="stable")
    repeats = np.diff(np.take_along_axis(table, order, axis=1), axis=1, prepend=np.inf) == 0
    firsts = np.argsort(repeats, axis=1, kind="stable")[:, :width]
    return np.take_along_axis(order, firsts, axis=1) + table.shape[1] * np.arange(count)[:, None]
