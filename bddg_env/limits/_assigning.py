"""The solver's assignment for a team with noise or a range, made from first pictures alone."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY, Geometry, assign
from bddg_env._support import Array
from bddg_env.goals import arrive
from bddg_env.limits._sensing import sense_starts
from bddg_env.limits._state import UNKNOWN, LimitState, assignment_would_leak
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._assignment import assign_optimally, employ_spares

_SLIGHT = 1e-6  # of a stand-in's speed and weight, beside those of the players in sight


def assign_as_sensed(
    state: LimitState | None, all_players: Array, indices: Array, settings: Settings
) -> bool:
    """Before these games' episodes open. Returns whether the targets in force were replaced.

    Each pursuer gets its target in what the solver makes of its picture. All other targets that an
    agent is shown are guesses, from what the solver makes of that agent's picture.
    """
    if state is None:
        return False
    n = settings.n_pursuers
    if assignment_would_leak(settings, "evaders"):
        pictures, viewers = _first_pictures(state, all_players, indices, settings, "evaders")
        sees_all = pictures["speed"].min(axis=1) > 0
        _solve(pictures, np.flatnonzero(sees_all), np.zeros(len(pictures), bool), settings)
        _note_guesses(state, pictures, indices, viewers, sees_all[:, None])
    if not assignment_would_leak(settings, "pursuers"):
        return False
    pictures, viewers = _first_pictures(state, all_players, indices, settings, "pursuers")
    is_hidden, is_shared = pictures["speed"] == 0, state.pursuers.shares_view
    if state.pursuers.obscures_opponents:
        _stand_in(pictures, is_hidden, settings)
    # One that decides alone cannot count on its teammates, so it is never left without a target.
    _solve(pictures, np.arange(len(pictures)), is_hidden.any(axis=1) | (not is_shared), settings)
    targets = pictures["target"][:, :n]
    if not is_shared:
        _note_guesses(state, pictures, indices, viewers, ~is_hidden[:, :n])
        targets = targets.reshape(-1, n, n).diagonal(axis1=1, axis2=2)
    _put_in_force(targets.copy(), all_players, indices)
    return True


def _first_pictures(
    state: LimitState, all_players: Array, indices: Array, settings: Settings, team: str
) -> tuple[Array, Array]:
    """A row of players for each game and viewer, and the viewers."""
    viewers = settings.team(team).start + np.arange(len(settings.viewers(team)))
    pictures = all_players.take(indices.repeat(len(viewers)), axis=0)
    pictures["target"] = NOBODY
    by_game = pictures.reshape(len(indices), len(viewers), all_players.shape[1])
    sense_starts(state, by_game, indices, viewers, settings._rules)
    return pictures, viewers


def _note_guesses(
    state: LimitState, pictures: Array, indices: Array, viewers: Array, is_known: Array
) -> None:
    n = state.guesses.shape[2]
    guesses = np.where(is_known, pictures["target"][:, :n], UNKNOWN)
    state.guesses[indices[:, None], viewers] = guesses.reshape(len(indices), len(viewers), n)


def _stand_in(pictures: Array, is_hidden: Array, settings: Settings) -> None:
    """For each hidden evader, one that any pursuer can catch and that is worth next to nothing.

    The solver then leaves it whichever pursuer the evaders in sight can best do without.
    """
    (length, _, weight), n = settings.units, settings.n_pursuers
    top = np.max(settings.zone.points, axis=0)[1] + settings.zone.radius if settings.zone else 0
    slowest = np.where(is_hidden, np.inf, pictures["speed"])[:, :n].min(axis=1, keepdims=True)
    stand_in = {"y": top + length, "speed": _SLIGHT * slowest, "weight": _SLIGHT * weight}
    for name, value in (stand_in | {"active": True}).items():
        np.copyto(pictures[name][:, n:], value, where=is_hidden[:, n:])
    if not settings.limits("pursuers").shared_view:  # the blind must not all take the same one
        rows = np.arange(len(pictures))
        favourites = rows, n + rows % n % settings.n_evaders
        pictures["weight"][favourites] *= 1 + is_hidden[favourites]


def _solve(pictures: Array, indices: Array, employs_all: Array, settings: Settings) -> None:
    n, geometry = settings.n_pursuers, settings._geometry
    _keep_outside(pictures, n, geometry)
    assign_optimally(pictures, indices, n, geometry)
    _employ_spares(pictures, indices, n, geometry, employs_all)


@kernel
def _keep_outside(pictures: Array, n_pursuers: int, geometry: Geometry) -> None:
    """Noise may show an evader beyond the goal's edge, where no start can have one."""
    for players in pictures:
        for evader in players[n_pursuers:]:
            arrive(geometry.goal, evader, 0.0)


@kernel
def _employ_spares(
    pictures: Array, indices: Array, n_pursuers: int, geometry: Geometry, employs_all: Array
) -> None:
    for k in indices:
        employ_spares(pictures[k], n_pursuers, geometry, employs_all[k])


@kernel
def _put_in_force(targets: Array, all_players: Array, indices: Array) -> None:
    n = targets.shape[1]
    for k in range(len(indices)):
        for i in range(n):
            assign(all_players[indices[k]], n, i, targets[k, i])
