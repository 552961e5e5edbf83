"""Games as agents recover them from their observations, and the solver's advice on them."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bddg_env._compiler import inlined, kernel
from bddg_env._records import FIXED, NOBODY, PLAYER, Rules, Terms, can_capture, terms_of
from bddg_env._support import Array, all_finite, whole_number
from bddg_env.core._players import Players
from bddg_env.core._switching import Chooser
from bddg_env.core.speed._shortcuts import duel_heading, is_duel
from bddg_env.features import CHOOSING, IS_ACTIVE
from bddg_env.rules._actions import ActionFormat
from bddg_env.rules._observations import read_observation
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._engagement import best_run, heading_for, optimal_heading, own_evader


class Views(Players):
    """A game for each row of (K, features), as its observer sees it.

    Lengths and speeds are in the game's own units. At the border x is measured from the first
    pursuer. An opponent that is out of range has speed 0, and is not active.
    """

    def __init__(self, observations: ArrayLike, settings: Settings) -> None:
        object.__setattr__(self, "settings", settings)
        self._rules = settings._rules
        self._n_players = settings.n_pursuers + settings.n_evaders
        self._rows, size = np.ascontiguousarray(observations, np.float32), settings.observation_size
        if self._rows.shape[1:] != (size,) or not all_finite(self._rows):
            raise ValueError(
                f"Observations must be finite, with a row of {size} features for each agent; "
                f"these have shape {self._rows.shape}."
            )
        self._as_observed = True

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def observations(self) -> Array:
        """(K, features) as they were given."""
        return self._rows

    @property
    def observers(self) -> Array:
        """(K,) each observer's index among the players."""
        return self._recovered[1].copy()

    @property
    def targets(self) -> Array:
        """(K,) each observer's evader; -1 for an evader, or a pursuer without one."""
        teams, observers = self._recovered
        return teams["target"][np.arange(len(self)), observers].astype(np.int64)

    @property
    def choosing(self) -> Array:
        """(K,) whether the next actions choose targets."""
        return self._rows[:, CHOOSING] != 0

    def can_capture(self, pursuer: int) -> Array:
        """(K, evaders): to which evaders this pursuer may be assigned."""
        out = np.empty((len(self), self.settings.n_evaders), bool)
        index = whole_number("pursuer", pursuer, 0, self.settings.n_pursuers - 1)
        _can_capture(self._teams, index, out)
        return out

    def under(self, assignments: ArrayLike) -> Self:
        """These games under other (K, pursuers) assignments, less any that is not faster."""
        targets, (n, m) = (
            np.asarray(assignments),
            (self.settings.n_pursuers, self.settings.n_evaders),
        )
        is_valid = targets.dtype.kind in "iu" and ((targets >= NOBODY) & (targets < m)).all()
        if targets.shape != (len(self), n) or not is_valid:
            raise ValueError(f"Give ({len(self)}, {n}) whole numbers from -1 to {m - 1}.")
        speeds, views = self._teams["speed"], self._copy()
        faster = speeds[:, :n] > np.take_along_axis(speeds, n + targets, axis=1)
        views._teams["target"][:, :n] = np.where(faster, targets, NOBODY)
        return views

    def optimally_assigned(self) -> Self:
        """These games with the optimal assignment, wherever the pursuers choose and it gains."""
        if not self.settings.pursuers_choose:
            return self
        views, runs = self._copy(), np.empty((len(self), self.settings.n_evaders, 3))
        chooser = Chooser(self._rules, self._n_players)
        chooser.choose(views._teams, np.flatnonzero(self.choosing), runs)
        return views

    def optimal_headings(self) -> Array:
        """(K, 2): each observer's best unit heading under `assignments`; zero if it is idle."""
        headings = np.empty((len(self), 2))
        if self._as_observed and self._rules.assignment == FIXED:
            _read_headings(self._rows, self._rules, np.zeros(self._n_players, PLAYER), headings)
        else:
            _optimal_headings(*self._recovered, self._rules, headings)
        return headings

    def headings_after(self, shifts: ArrayLike, leads: ArrayLike) -> Array:
        """(K, players, 2): everyone's best unit heading, from elsewhere than they are shown.

        Args:
            shifts: (K, players, 2) to add to the positions.
            leads: (K,) the time by which the pursuers' positions are then newer than the evaders'.
                Each pursuer's capture radius shrinks by its travel in that time.
        """
        teams = self._copy()._teams
        moved = np.broadcast_to(shifts, (*teams.shape, 2))
        teams["x"] += moved[..., 0]
        teams["y"] += moved[..., 1]
        headings = np.zeros(moved.shape)
        _all_headings(teams, np.full(len(self), leads, np.float64), self._rules, headings)
        return headings

    def optimal_actions(self) -> Array:
        """(K, ...): each observer's saddle-point action."""
        views = self.optimally_assigned()
        targets = views.targets if self.settings.pursuers_choose else None
        return ActionFormat(self.settings).encode(views.optimal_headings(), targets)

    @property
    def _teams(self) -> Array:  # type: ignore[override]
        return self._recovered[0]

    @cached_property
    def _recovered(self) -> tuple[Array, Array]:
        teams = np.zeros((len(self), self._n_players), PLAYER)
        observers = np.empty(len(self), np.int64)
        _recover(self._rows, self._rules, teams, observers)
        return teams, observers

    def _copy(self) -> Self:
        (teams, observers), views = self._recovered, self._shallow_copy()
        views._recovered = teams.take(np.arange(len(teams)), axis=0), observers
        views._as_observed = False
        return views


@kernel
def _recover(rows: Array, rules: Rules, teams: Array, observers: Array) -> None:
    for k in range(len(rows)):
        observers[k] = read_observation(rows[k], rules, teams[k])


@kernel
def _can_capture(teams: Array, pursuer: int, out: Array) -> None:
    for k in range(len(teams)):
        evaders = teams[k, teams.shape[1] - out.shape[1] :]
        for target in range(len(evaders)):
            out[k, target] = can_capture(teams[k, pursuer], evaders[target])


@kernel
def _optimal_headings(teams: Array, observers: Array, rules: Rules, out: Array) -> None:
    n = rules.n_pursuers
    for k in range(len(teams)):
        out[k, 0], out[k, 1] = optimal_heading(teams[k], n, observers[k], terms_of(rules))


@kernel
def _all_headings(teams: Array, leads: Array, rules: Rules, out: Array) -> None:
    n = rules.n_pursuers
    for k in range(len(teams)):
        players, terms = teams[k], Terms(rules.radius, rules.goal, leads[k])
        for target in range(len(players) - n):
            if players[n + target].active:
                run = best_run(players, n, target, terms)[0]
                for i in range(len(players)):
                    if own_evader(players, n, i) == target:
                        out[k, i, 0], out[k, i, 1] = heading_for(players, n, i, run, terms)


@kernel
def _read_headings(rows: Array, rules: Rules, players: Array, out: Array) -> None:
    """`_optimal_headings`, reading no more of an observation than it must."""
    for k in range(len(rows)):
        out[k, 0], out[k, 1] = read_heading(rows[k], rules, players)


@inlined
def read_heading(row: Array, rules: Rules, players: Array) -> tuple[float, float]:
    if rules.assignment == FIXED and is_duel(row, rules):
        return duel_heading(row, rules)
    if not row[IS_ACTIVE]:
        return 0.0, 0.0
    observer = read_observation(row, rules, players)
    return optimal_heading(players, rules.n_pursuers, observer, terms_of(rules))
