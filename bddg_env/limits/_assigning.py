"""The solver's assignment for a team with noise or a range, made from its first picture alone."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY, Rules, Terms, assign
from bddg_env._support import Array
from bddg_env.goals import arrive
from bddg_env.limits._sensing import sense_starts
from bddg_env.limits._stage import UNKNOWN, Stage, solver_would_tell
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._assignment import assign_optimally, employ_spares

_SLIGHT = 1e-6  # of a stand-in's speed and weight, beside those of the players in sight


def assign_as_sensed(
    stage: Stage | None, all_players: Array, indices: Array, settings: Settings
) -> bool:
    """Before these games' episodes open. Returns whether the targets in force were replaced.

    The pursuers play what the solver makes of their picture. The evaders are shown, as a guess,
    what it makes of theirs.
    """
    if stage is None:
        return False
    n = settings.n_pursuers
    if solver_would_tell(settings, "evaders"):
        pictures = _first_pictures(stage, all_players, indices, settings._rules, False)
        sees_all = pictures["speed"].min(axis=1) > 0
        _solve(pictures, np.flatnonzero(sees_all), np.zeros(len(indices), bool), settings)
        stage.guesses[indices] = np.where(sees_all[:, None], pictures["target"], UNKNOWN)
    if not solver_would_tell(settings, "pursuers"):
        return False
    pictures = _first_pictures(stage, all_players, indices, settings._rules, True)
    is_hidden = pictures["speed"] == 0
    _stand_in(pictures, is_hidden, settings)
    _solve(pictures, np.arange(len(indices)), is_hidden.any(axis=1), settings)
    _put_in_force(pictures, all_players, indices, n)
    return True


def _first_pictures(
    stage: Stage, all_players: Array, indices: Array, rules: Rules, pursuing: bool
) -> Array:
    pictures = all_players.take(indices, axis=0)
    pictures["target"] = NOBODY
    sense_starts(stage, pictures, indices, rules, pursuing)
    return pictures


def _stand_in(pictures: Array, is_hidden: Array, settings: Settings) -> None:
    """For each hidden evader, one that any pursuer can catch and that is worth next to nothing.

    The solver then leaves it whichever pursuer the evaders in sight can best do without.
    """
    length, _, weight = settings.units
    top = np.max(settings.zone.points, axis=0)[1] + settings.zone.radius if settings.zone else 0
    slowest = pictures["speed"][:, : settings.n_pursuers].min(axis=1, keepdims=True)
    stand_in = {"y": top + length, "speed": _SLIGHT * slowest, "weight": _SLIGHT * weight}
    for name, value in (stand_in | {"active": True}).items():
        np.copyto(pictures[name], value, where=is_hidden)


def _solve(pictures: Array, indices: Array, employs_all: Array, settings: Settings) -> None:
    n, terms = settings.n_pursuers, settings._terms
    _keep_outside(pictures, n, terms)
    assign_optimally(pictures, indices, n, terms)
    _employ_spares(pictures, indices, n, terms, employs_all)


@kernel
def _keep_outside(pictures: Array, n_pursuers: int, terms: Terms) -> None:
    """Noise may show an evader beyond the goal's edge, where no start can have one."""
    for players in pictures:
        for evader in players[n_pursuers:]:
            arrive(terms.goal, evader, 0.0)


@kernel
def _employ_spares(
    pictures: Array, indices: Array, n_pursuers: int, terms: Terms, employs_all: Array
) -> None:
    for k in indices:
        employ_spares(pictures[k], n_pursuers, terms, employs_all[k])


@kernel
def _put_in_force(pictures: Array, all_players: Array, indices: Array, n_pursuers: int) -> None:
    for k in range(len(indices)):
        for i in range(n_pursuers):
            assign(all_players[indices[k]], n_pursuers, i, pictures[k, i].target)
