"""Games as agents recover them from their observations, and the solver's advice on them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bddg_env import _legacy
from bddg_env._compiler import entry_point, kernel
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
from bddg_env.core import _held
from bddg_env.core._carrier import optimal_choices
from bddg_env.core._held import concede, descends, heading_taken, pair_at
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

    _rules: Rules
    _rows: Array
    _recovered: tuple[Array, Array]  # the players, and the observers

    def __init__(self, observations: ArrayLike, settings: Settings) -> None:
        rows, size = np.ascontiguousarray(observations, np.float32), settings.observation_size
        if rows.shape[1:] != (size,) or not entry_point(all_finite, rows.dtype, (rows,))(rows):
            raise ValueError(
                f"Observations must be finite, with a row of {size} features for each agent; "
                f"these have shape {rows.shape}."
            )
        all_players = np.zeros((len(rows), settings.n_pursuers + settings.n_evaders), PLAYER)
        recovered = all_players, np.empty(len(rows), np.int64)
        vars(self).update(
            settings=settings, _rules=settings._rules, _rows=rows, _recovered=recovered
        )
        run_on(self, _recover, rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_recovered" not in state:  # as an earlier release may have stored it
            state = vars(Views(state["_rows"], state["settings"]))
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
        return all_players["target"][np.arange(len(observers)), observers].astype(np.int64)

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
        faster = speeds[:, :n] > speeds[np.arange(len(self))[:, None], n + targets]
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
        is_open = self._rows[:, CHOOSING]
        if self.settings.hand_over == "sight":
            is_open = np.logical_or(is_open, self._rows[:, IS_EVADER])
        if not len(indices := is_open.nonzero()[0]):
            return self
        views = self._copy()
        all_players, runs = views._players, np.empty((len(is_open), self.settings.n_evaders, 3))
        Chooser(self._rules, all_players.shape[1]).choose(all_players, indices, runs)
        return views

    def optimal_headings(self) -> Array:
        """(K, 2): each observer's best unit heading under `assignments`; zero if it is idle."""
        headings = np.empty((len(self), 2))
        run_on(self, _optimal_headings, headings)
        return headings

    def headings_after(self, shifts: ArrayLike, leads: ArrayLike) -> Array:
        """(K, players, 2): everyone's best unit heading, from elsewhere than they are shown.

        Args:
            shifts: (K, players, 2) to add to the positions.
            leads: (K,) or (K, pursuers): the time by which a pursuer's position is then ahead of
                the evaders'. Its capture radius shrinks by its travel in that time.
        """
        (size, n_players), times = self._players.shape, np.asarray(leads)
        times = _spread(times[:, None] if times.ndim == 1 else times, size, self._rules.n_pursuers)
        shifts, headings = _spread(shifts, size, n_players, 2), np.zeros((size, n_players, 2))
        run_on(self, _all_headings, shifts, times, np.zeros(n_players, LEADING_PLAYER), headings)
        return headings

    def conceded_heights(self, headings: ArrayLike) -> Array:
        """(K, evaders): where the evaders end at worst, on (K, evaders, 2) unit headings.

        They hold those for as long as each step leads lower, and with inertia for ever. The
        pursuers catch as many as they can, and then as high: their own targets, or in switching
        play any. A breach is 0.
        """
        settings, held = self.settings, self._for_evaders(headings)
        scratch = _held.new_interceptions(settings.n_pursuers, settings.n_evaders)
        heights = np.empty(held.shape[:2])
        run_on(self, _concede, held, settings.player_limits("inertia"), scratch, heights)
        return heights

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
        present, lower = self._for_evaders(headings), np.empty(taken.shape[:2], bool)
        shifts = _spread(shifts, *self._players.shape, 2)
        run_on(self, _turn_evaders, present, shifts, radii, taken, lower)
        return taken, lower

    def optimal_actions(self) -> Array:
        """(K, ...): each observer's saddle-point action."""
        views = self.optimally_assigned()
        targets = views.targets if self.settings.pursuers_choose else None
        return ActionFormat(self.settings).encode(views.optimal_headings(), targets)

    @property
    def _players(self) -> Array:  # type: ignore[override]
        return self._recovered[0]

    def _drawn(self) -> Self:
        if not (is_open := self.choosing).any():
            return self
        choices, coins = self._players["target"].astype(np.int64), self._rows[:, [COIN, COIN]]
        choices[is_open] = optimal_choices(self._players[is_open], coins[is_open], self._rules)
        views = self.under(choices[:, : self.settings.n_pursuers])
        evaders = self.settings.team("evaders")
        views._players["target"][:, evaders] = choices[:, evaders]
        return views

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
        vars(views)["_recovered"] = all_players.take(np.arange(len(observers)), axis=0), observers
        return views


def run_on(views: Views, function: Any, *arguments: Any, variant: object = None) -> None:
    """Call a kernel of the players, the observers, the rules and these arguments.

    As for `entry_point`, the arguments of one `variant` must always have the same types.
    """
    job = *views._recovered, views._rules, *arguments
    entry_point(function, (views._rules.goal is None, variant), job)(*job)


def _spread(values: ArrayLike, *shape: int) -> Array:
    """A broadcast copy that kernels can take."""
    array = np.empty(shape)
    array[...] = values
    return array


@kernel
def _recover(all_players: Array, observers: Array, rules: Rules, rows: Array) -> None:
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
def _all_headings(
    all_players: Array,
    observers: Array,
    rules: Rules,
    shifts: Array,
    leads: Array,
    players: Array,  # scratch, of `LEADING_PLAYER`
    out: Array,
) -> None:
    n, geometry = rules.n_pursuers, Geometry(rules.radius, rules.goal, True)
    for k in range(len(all_players)):
        for i in range(len(players)):
            moved, shown = players[i], all_players[k, i]
            moved.x, moved.y = shown.x + shifts[k, i, 0], shown.y + shifts[k, i, 1]
            moved.speed, moved.target, moved.active = shown.speed, shown.target, shown.active
            moved.weight, moved.lead = shown.weight, leads[k, i] if i < n else 0.0
        dt = step_length(players, rules)
        for target in range(len(players) - n):
            if players[n + target].active:
                run = best_run(players, n, target, geometry)[0]
                for i in range(len(players)):
                    if own_evader(players, n, i) == target:
                        out[k, i, 0], out[k, i, 1] = heading_for(players, n, i, run, geometry, dt)


@kernel
def _concede(
    all_players: Array,
    observers: Array,
    rules: Rules,
    headings: Array,
    inertias: Array,
    scratch: _held.Interceptions,
    out: Array,
) -> None:
    for k in range(len(all_players)):
        concede(all_players[k], headings[k], inertias, rules, scratch, out[k])


@kernel
def _turn_evaders(
    all_players: Array,
    observers: Array,
    rules: Rules,
    headings: Array,
    shifts: Array,
    turn_radii: Array,
    wishes: Array,
    lower: Array,
) -> None:
    for k in range(len(all_players)):
        dt = step_length(all_players[k], rules)
        for j in range(wishes.shape[1]):
            i, wish, present = rules.n_pursuers + j, pair_at(wishes[k], j), pair_at(headings[k], j)
            taken = heading_taken(all_players[k, i], wish, present, turn_radii[i], dt)
            wishes[k, j, 0], wishes[k, j, 1] = taken
            lower[k, j] = descends(rules.goal, all_players[k, i], pair_at(shifts[k], i), taken, dt)
