"""Games as agents recover them from their observations, and the solver's advice on them."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.recfunctions import require_fields
from numpy.typing import ArrayLike

from bddg_env import _legacy
from bddg_env._compiler import kernel
from bddg_env._records import (
    LEADING_PLAYER,
    NOBODY,
    PLAYER,
    Geometry,
    Rules,
    can_capture,
    geometry_of,
)
from bddg_env._support import Array, all_finite, whole_number
from bddg_env.core._carrier import optimal_choices
from bddg_env.core._held import conceded_heights, turn_evaders
from bddg_env.core._players import Players
from bddg_env.core._switching import Chooser
from bddg_env.features import CHOOSING, COIN, IS_EVADER
from bddg_env.rules._actions import ActionFormat
from bddg_env.rules._episodes import step_length
from bddg_env.rules._observations import read_observation
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._engagement import best_run, heading_for, optimal_heading, own_evader


class Views(Players):
    """A game for each row of (K, features), as its observer sees it.

    Lengths and speeds are in the game's own units. At the border x is measured from the first
    pursuer. A player that is out of range has speed 0, and is not active.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_legacy.upgrade_views(state))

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
        """(K,) each observer's evader; -1 for an evader, or a pursuer without one.

        After `optimally_assigned`, an evader that may still name a hidden carrier has that carrier.
        """
        all_players, observers = self._recovered
        return all_players["target"][np.arange(len(self)), observers].astype(np.int64)

    @property
    def choosing(self) -> Array:
        """(K,) whether the pursuers may still choose their targets."""
        return self._rows[:, CHOOSING] != 0

    @property
    def messages(self) -> Array:
        """(K, teammates, message size): what each has just sent. The observer's own is zeros."""
        size = self.settings.message_size
        heard = self._rows[:, self.settings.message_columns]
        return heard.reshape(len(self), heard.shape[1] // max(size, 1), size).copy()

    def can_capture(self, pursuer: int) -> Array:
        """(K, evaders): to which evaders this pursuer may be assigned."""
        out = np.empty((len(self), self.settings.n_evaders), bool)
        index = whole_number("pursuer", pursuer, 0, self.settings.n_pursuers - 1)
        _can_capture(self._players, index, out)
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
        speeds, views = self._players["speed"], self._copy()
        faster = speeds[:, :n] > np.take_along_axis(speeds, n + targets, axis=1)
        views._players["target"][:, :n] = np.where(faster, targets, NOBODY)
        return views

    def optimally_assigned(self) -> Self:
        """These games with the optimal assignment, wherever the pursuers choose and it gains.

        Evaders expect that assignment also of a hand-over at sight. With a hidden carrier, each
        observer draws its team's optimal choice with its coin.
        """
        if self.settings.carrier:
            return self._drawn()
        if not (self.settings.pursuers_choose or self.settings.hand_over):
            return self
        expects = (self.settings.hand_over == "sight") & (self._rows[:, IS_EVADER] != 0)
        views, runs = self._copy(), np.empty((len(self), self.settings.n_evaders, 3))
        chooser = Chooser(self._rules, self._n_players)
        chooser.choose(views._players, np.flatnonzero(self.choosing | expects), runs)
        return views

    def optimal_headings(self) -> Array:
        """(K, 2): each observer's best unit heading under `assignments`; zero if it is idle."""
        headings = np.empty((len(self), 2))
        _optimal_headings(*self._recovered, self._rules, headings)
        return headings

    def headings_after(self, shifts: ArrayLike, leads: ArrayLike) -> Array:
        """(K, players, 2): everyone's best unit heading, from elsewhere than they are shown.

        Args:
            shifts: (K, players, 2) to add to the positions.
            leads: (K,) or (K, pursuers): the time by which a pursuer's position is then ahead of
                the evaders'. Its capture radius shrinks by its travel in that time.
        """
        all_players = require_fields(self._shifted(shifts), LEADING_PLAYER)
        times = np.asarray(leads)
        all_players["lead"][:, : self.settings.n_pursuers] = (
            times[:, None] if times.ndim == 1 else times
        )
        headings = np.zeros((*all_players.shape, 2))
        _all_headings(all_players, self._rules, headings)
        return headings

    def conceded_heights(self, headings: ArrayLike) -> Array:
        """(K, evaders): where the evaders end at worst, on (K, evaders, 2) unit headings.

        They hold those for as long as each step leads lower, and with inertia for ever. The
        pursuers catch as many as they can, and then as high: their own targets, or in switching
        play any. A breach is 0.
        """
        is_heavy = self.settings.player_limits("inertia")[self.settings.n_pursuers :] > 0
        return conceded_heights(self._players, self._for_evaders(headings), is_heavy, self._rules)

    def evader_steps(
        self, wishes: ArrayLike, headings: ArrayLike, shifts: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """The headings that the evaders' turn radius leaves them, and whether each step descends.

        Args:
            wishes: (K, evaders, 2) the unit headings that they ask for.
            headings: (K, evaders, 2) their present ones; zero before the first move.
            shifts: (K, players, 2) to add to the positions.
        """
        taken, radii = self._for_evaders(wishes), self.settings.player_limits("turn_radius")
        present, descends = self._for_evaders(headings), np.zeros(taken.shape[:2], bool)
        turn_evaders(self._shifted(shifts), present, radii, self._rules, taken, descends)
        return taken, descends

    def optimal_actions(self) -> Array:
        """(K, ...): each observer's saddle-point action."""
        views = self.optimally_assigned()
        targets = views.targets if self.settings.pursuers_choose else None
        return ActionFormat(self.settings).encode(views.optimal_headings(), targets)

    @property
    def _players(self) -> Array:  # type: ignore[override]
        return self._recovered[0]

    @cached_property
    def _recovered(self) -> tuple[Array, Array]:
        all_players = np.zeros((len(self), self._n_players), PLAYER)
        observers = np.empty(len(self), np.int64)
        _recover(self._rows, self._rules, all_players, observers)
        return all_players, observers

    def _drawn(self) -> Self:
        if not (is_open := self.choosing).any():
            return self
        choices, coins = self._players["target"].astype(np.int64), self._rows[:, [COIN, COIN]]
        choices[is_open] = optimal_choices(self._players[is_open], coins[is_open], self._rules)
        views = self.under(choices[:, : self.settings.n_pursuers])
        evaders = self.settings.team("evaders")
        views._players["target"][:, evaders] = choices[:, evaders]
        return views

    def _shifted(self, shifts: ArrayLike) -> Array:
        all_players = self._copy()._players
        moved = np.broadcast_to(shifts, (*all_players.shape, 2))
        all_players["x"] += moved[..., 0]
        all_players["y"] += moved[..., 1]
        return all_players

    def _for_evaders(self, headings: ArrayLike) -> Array:
        """A copy that kernels can take."""
        array, shape = np.array(headings, np.float64, order="C"), (self.settings.n_evaders, 2)
        if array.shape != (len(self), *shape) or not all_finite(array):
            raise ValueError(
                f"Give a finite heading for each evader, as an array of {(len(self), *shape)}; "
                f"this has shape {array.shape}."
            )
        return array

    def _copy(self) -> Self:
        (all_players, observers), views = self._recovered, self._shallow_copy()
        views._recovered = all_players.take(np.arange(len(all_players)), axis=0), observers
        return views


@kernel
def _recover(rows: Array, rules: Rules, all_players: Array, observers: Array) -> None:
    for k in range(len(rows)):
        observers[k] = read_observation(rows[k], rules, all_players[k])


@kernel
def _can_capture(all_players: Array, pursuer: int, out: Array) -> None:
    for k in range(len(all_players)):
        evaders = all_players[k, all_players.shape[1] - out.shape[1] :]
        for target in range(len(evaders)):
            out[k, target] = can_capture(all_players[k, pursuer], evaders[target])


@kernel
def _optimal_headings(all_players: Array, observers: Array, rules: Rules, out: Array) -> None:
    n = rules.n_pursuers
    for k in range(len(all_players)):
        dt = step_length(all_players[k], rules)
        out[k, 0], out[k, 1] = optimal_heading(
            all_players[k], n, observers[k], geometry_of(rules), dt
        )


@kernel
def _all_headings(all_players: Array, rules: Rules, out: Array) -> None:
    n = rules.n_pursuers
    for k in range(len(all_players)):
        players, geometry = all_players[k], Geometry(rules.radius, rules.goal, True)
        dt = step_length(players, rules)
        for target in range(len(players) - n):
            if players[n + target].active:
                run = best_run(players, n, target, geometry)[0]
                for i in range(len(players)):
                    if own_evader(players, n, i) == target:
                        out[k, i, 0], out[k, i, 1] = heading_for(players, n, i, run, geometry, dt)
