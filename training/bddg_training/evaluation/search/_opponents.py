"""Opponents that depart from the saddle point in ways that a few numbers describe."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bddg_env import Games, Views
from bddg_env._support import Array
from bddg_training.evaluation.search._arena import Arena, Opponent

# From the saddle-point headings as complex numbers, the observations, the steps and the rows,
# to the headings to take. The first two are (games, opponents, ...).
Steering = Callable[[Array, Array, Array, Array], Array]


class Choices(NamedTuple):
    """Targets that opposing pursuers take in place of the optimal ones. Arrays have a row each."""

    targets: Array
    until: Array  # the step from which they choose optimally again
    feint: Array  # whether they only show those targets, and steer for the optimal ones


def departing(arena: Arena, choices: Choices | None, steer: Steering | None = None) -> Opponent:
    def act(games: Games, rows: Array) -> Array:
        observations = games.observe(arena.opposing)
        shape = observations.shape[:2]
        views = Views(observations.reshape(-1, observations.shape[2]), arena.settings)
        shown = views = views.optimally_assigned()
        if choices and games.choosing.any():
            own = (rows % len(choices.until)).repeat(shape[1])
            applies = (games.steps.repeat(shape[1]) < choices.until[own])[:, None]
            shown = views.under(np.where(applies, choices.targets[own], views.assignments))
            views = views.under(
                np.where(choices.feint[own, None], views.assignments, shown.assignments)
            )
        headings = views.optimal_headings().view(complex).reshape(shape)
        if steer:
            headings = steer(headings, observations, games.steps, rows)
        targets = shown.targets.reshape(shape) if arena.settings.pursuers_choose else None
        return games.action_format.encode(np.stack([headings.real, headings.imag], -1), targets)

    return act


def turned(headings: Array, angles: Array) -> Array:
    return headings * (np.cos(angles) + 1j * np.sin(angles))
