"""The value that each agent's action gives away. `Episode` has the definition."""

import numpy as np

from bddg_env import Games
from bddg_env._support import Array


def regrets_of(game: Games, played: Array) -> Array:
    """Each agent's regret for these actions in one game."""
    n, count, best = game.settings.n_pursuers, len(played), game.optimal_actions()[0]
    signs = np.where(np.arange(count) < n, -1, 1)
    if not game.choosing[0]:
        # Engagements do not touch, so one branch serves a swap in each of them.
        evaders = np.concatenate([game.assignments[0], np.arange(count - n)])
        turns = _turns(evaders)
        gains = np.diff(_swapped_in(game, best, played, turns).evader_values(), axis=0)
        return np.where(evaders >= 0, gains[turns, evaders] * signs, 0.0) + 0.0
    if game.settings.assignment == "committed":
        trials = _swapped_in(game, best, played, np.zeros(count, np.int64))
        differs = np.pad(np.not_equal(*trials.assignments), (0, count - n))
        return np.subtract(*trials.values()) * differs / max(differs.sum(), 1) + 0.0
    differs = (played != best).reshape(count, -1).any(axis=1)
    turns = _turns(np.where(differs, 0, -1))
    gains = np.diff(_swapped_in(game, best, played, turns).values())
    return np.where(differs, gains[turns] * signs, 0.0) + 0.0


def _turns(groups: Array) -> Array:
    """Each agent's place in its group, from the last agent backwards. Group -1 takes no turns."""
    turns, seen = np.zeros(len(groups), np.int64), np.zeros(groups.max() + 1, np.int64)
    for agent in np.flatnonzero(groups >= 0)[::-1]:
        turns[agent] = seen[groups[agent]]
        seen[groups[agent]] += 1
    return turns


def _swapped_in(game: Games, best: Array, played: Array, turns: Array) -> Games:
    """Branch k has played the real actions of those whose turn is before k, and else the best."""
    count = turns.max() + 2
    actions = np.repeat(best[None].astype(np.float64), count, axis=0)
    branches, agents = np.nonzero(turns < np.arange(count)[:, None])
    actions[branches, agents] = played[agents]
    trials = game.branch(np.zeros(count, np.int64))
    trials.step(actions)
    return trials
