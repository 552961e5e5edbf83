"""The value that each agent's action, or a limit on its motion, gives away.

`Episode` has the definitions. Each result here is (2, agents): what is given away of the SCORE, and
of the PAYOFF, which has no penalty for breaches.
"""

import numpy as np

from bddg_env import Games, Settings
from bddg_env._support import TEAMS, Array

SCORE, PAYOFF = 0, 1
# The fields of `Limits` that keep a player from moving as it asks, and what a reader calls them.
_MOTION_LIMITS = {"turn_radius": "turn limit", "inertia": "inertia"}


def motion_limits(settings: Settings, *teams: str) -> list[str]:
    """The names of the limits on these teams' motion, or on anyone's."""
    limits = [settings.limits(team) for team in teams or TEAMS]
    return [
        name for field, name in _MOTION_LIMITS.items() if any(getattr(x, field) for x in limits)
    ]


def regrets_of(game: Games, best: Array, played: Array) -> Array:
    """Each agent's regret in one game, for its `played` action in place of the `best`."""
    if motion_limits(game.settings):
        game = game.unlimited()  # the limit would bend a good action and a bad one alike
    count, signs = len(played), _signs(game.settings)
    if not (game.choosing[0] or game.settings.targets_may_change):
        # Engagements do not touch, so one branch serves a swap in each of them.
        evaders = _engagements(game)
        turns = _turns(evaders)
        gains = np.diff(_values(_swapped_in(game, best, played, turns)), axis=1)
        return np.where(evaders >= 0, gains[:, turns, evaders] * signs, 0.0) + 0.0
    if game.settings.assignment == "committed":
        trials = _swapped_in(game, best, played, np.zeros(count, np.int64))
        differs = np.pad(np.not_equal(*trials.assignments), (0, game.settings.n_evaders))
        return -np.diff(_values(trials).sum(axis=2)) * differs / max(differs.sum(), 1) + 0.0
    differs = (played != best).reshape(count, -1).any(axis=1)
    turns = _turns(np.where(differs, 0, -1))
    gains = np.diff(_values(_swapped_in(game, best, played, turns)).sum(axis=2))
    return np.where(differs, gains[:, turns] * signs, 0.0) + 0.0


def limit_costs_of(game: Games, played: Array) -> Array:
    """What each agent gives away in one game by not moving as it asks.

    This compares a step with limits to one without, so it needs to know nothing of their kind.
    """
    settings, free = game.settings, game.unlimited()
    is_limited = np.any([settings.player_limits(name) for name in _MOTION_LIMITS], axis=0)
    real, asked = _after(game, played), _after(free, played)
    is_held = is_limited & (real.positions != asked.positions)[0].any(axis=1)
    if not is_held.any():
        return np.zeros((2, len(played)))

    # A change of heading costs the regret of asking for that heading.
    moves = (real.positions - game.positions)[0]
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    _, targets = game.action_format.decode(played)
    bent, has_moved = played.astype(np.float64), is_held & moves.any(axis=1)
    headings = moves / np.where(lengths > 0, lengths, 1)
    bent[has_moved] = game.action_format.encode(headings, targets)[has_moved]
    costs = regrets_of(free, played, bent)

    # A heading asks for no less speed, nor for a heading between two discrete ones. What those cost
    # is shared within each engagement, by how far each agent is from where that action takes it.
    replayed = _after(free, bent)
    offsets = np.linalg.norm(real.positions - replayed.positions, axis=2)[0] * is_held
    gains, groups = (_values(real) - _values(replayed))[:, 0], _engagements(game)
    if settings.targets_may_change:
        gains, groups = gains.sum(axis=1, keepdims=True), np.zeros_like(groups)
    offsets, groups = offsets * (groups >= 0), groups.clip(min=0)
    shares = offsets / np.where(offsets > 0, np.bincount(groups, offsets)[groups], 1)
    return costs + gains[:, groups] * shares * _signs(settings)


def lone_choice_costs(game: Games, best: Array, played: Array) -> Array:
    """(pursuers,): what each one's commitment would lose of the score if the others chose best."""
    n = game.settings.n_pursuers
    actions = np.repeat(best[None].astype(np.float64), n, axis=0)
    actions[range(n), range(n)] = played[:n]
    trials = game.branch(np.zeros(n, np.int64))
    trials.step(actions)
    return game.start_value - trials.values()


def _signs(settings: Settings) -> Array:
    """For each agent, the sign of the change in value that harms it."""
    return np.repeat([-1, 1], [settings.n_pursuers, settings.n_evaders])


def _engagements(game: Games) -> Array:
    """For each agent its evader, which for an evader is itself; -1 for a pursuer without one."""
    return np.concatenate([game.assignments[0], np.arange(game.settings.n_evaders)])


def _values(games: Games) -> Array:
    """(2, games, evaders): each evader's part of the score, and of the payoff."""
    scores = games.evader_values()
    payoffs = games.evader_values(penalty=False) if (scores < 0).any() else scores
    return np.stack([scores, payoffs])


def _after(game: Games, actions: Array) -> Games:
    trial = game.branch()
    trial.step(actions[None].astype(np.float64))
    return trial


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
