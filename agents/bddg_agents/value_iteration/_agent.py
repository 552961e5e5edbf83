"""The agent: it finds each observer's engagement, and the table that fits it."""

import math
import warnings

import numpy as np

from bddg_agents._reference import Guided
from bddg_agents.value_iteration._engagements import NOBODY, engagements_of
from bddg_agents.value_iteration._greedy import steer
from bddg_agents.value_iteration._model import Duel
from bddg_agents.value_iteration._tables import grid_for, table_for
from bddg_env import Settings, Starts, Views
from bddg_env._compiler import kernel
from bddg_env._support import Array

# Speeds that vary are rounded up, to the rungs of two ladders that lead down from the top speeds.
_RATIO_STEP, _STRIDE_FACTOR, _MOST_RATIO = 0.05, 1.25, 0.95
_RUNGS, _ROUNDING, _NO_TABLE = 1024, 1e-4, -1
_SURE_SHARE = 0.7  # of the capture radius. The grid's blur needs the rest.


class ValueIteration(Guided):
    """Plays a table of the game between one evader and one pursuer with a turn radius or inertia.

    A pursuer plays against its target, and an evader against the nearest of its pursuers. An evader
    remembers where the pursuers were, to tell their velocities.
    """

    name, fineness = "value-iteration", 1.0

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        if cause := _why_not(settings):
            raise ValueError(f"value-iteration {cause}")
        n = settings.n_pursuers
        radii = settings.player_limits("turn_radius")[:n] / settings.capture_radius
        self._inertias, self.memory_size = settings.player_limits("inertia")[:n], 2 * n
        self._vehicles = vehicles = list(zip(radii.tolist(), self._inertias.tolist(), strict=True))
        # Pursuers that are alike share their tables. One without limits has the formula.
        self._kinds = np.array([vehicles.index(v) if any(v) else _NO_TABLE for v in vehicles])
        self._top, self._sure_ratios = _top_speeds(settings), _sure_ratios(radii)
        for vehicle in vehicles:
            grid_for(Duel(*self._top, *vehicle))  # refuses a table that is too large
        if n <= settings.n_evaders and self._top[0] > (sure := self._sure_ratios.min()):
            warnings.warn(
                f"value-iteration may be far from optimal here. With this turn radius, its table "
                f"is sure of a capture only up to a speed ratio of {sure:.2f}.",
                stacklevel=2,
            )

    def _steer(self, views: Views, memory: Array) -> Array:
        engagements, keys = engagements_of(views, self._inertias, memory), np.empty(len(views), int)
        _choose_tables(engagements, self._kinds, self._sure_ratios, *self._top, keys)
        in_use = set(keys.tolist())
        headings = views.optimal_headings() if _NO_TABLE in in_use else np.empty((len(views), 2))
        for key in in_use - {_NO_TABLE}:
            duel = self._duel(key)
            steer(*table_for(duel, self.fineness), duel, engagements, keys == key, headings)
        return headings

    def _duel(self, key: int) -> Duel:
        slower, shorter = (key // digit % _RUNGS - _RUNGS // 2 for digit in (_RUNGS, 1))
        ratio = min(round(self._top[0] - _RATIO_STEP * slower, 9), _MOST_RATIO)
        stride = self._top[1] / _STRIDE_FACTOR**shorter
        return Duel(ratio, stride, *self._vehicles[key // _RUNGS**2])


def _why_not(settings: Settings) -> str | None:
    own = settings.limits("pursuers")
    turns, coasts = own.each("turn_radius") > 0, own.each("inertia") > 0
    if not (turns | coasts).any():
        return "is for pursuers with a turn radius or inertia. Without either, use saddle-point."
    if (turns & coasts).any():
        return "has no table for a pursuer with both a turn radius and inertia. Give it only one."
    if settings.zone:
        return "has tables only for the border. With a zone, use saddle-point or counter-steering."
    if not settings.capture_radius:
        return "has no table for point capture. Give a capture_radius above 0."
    if settings.action_type == "discrete":
        return "steers more finely than discrete headings can. Use another action_type."
    if own.on_sensing or settings.limits("evaders"):
        return "needs pursuers that see the true game, and evaders without limits. Use filtered."
    return None


def _top_speeds(settings: Settings) -> tuple[float, float]:
    """The highest speed ratio and stride, as far as the starts tell without a draw."""
    given = settings.scenario or settings.starts
    starts = [Starts()] if callable(given) else given if isinstance(given, tuple) else [given]
    pursuers = np.concatenate([start.pursuer_speeds for start in starts]).tolist()
    evaders = np.concatenate([start.evader_speeds for start in starts]).tolist()
    stride = max(pursuers) * settings.dt / settings.capture_radius if settings.dt else 1.0
    return min(max(evaders) / min(pursuers), _MOST_RATIO), stride


def _sure_ratios(turn_radii: Array) -> Array:
    """Up to which speed ratio no dodge escapes: the homicidal chauffeur's condition for capture."""
    ratios = np.linspace(0, 1, 101)
    least_radii = np.sqrt(1 - ratios**2) + ratios * np.arcsin(ratios) - 1  # in turn radii
    return np.interp(_SURE_SHARE / turn_radii.clip(min=1e-9), least_radii, ratios)


@kernel
def _choose_tables(
    engagements: Array, kinds: Array, sure_ratios: Array, ratio: float, stride: float, keys: Array
) -> None:
    """A key's digits are the kind of pursuer, and the rungs below the top `ratio` and `stride`."""
    for k in range(len(keys)):
        e, keys[k] = engagements[k], _NO_TABLE
        if e.pursuer == NOBODY or kinds[e.pursuer] == _NO_TABLE:
            continue
        # To guard alone against a dodge that it cannot stop, a pursuer would desert its teammate.
        most = sure_ratios[e.pursuer] if e.crew_size > 1 and not e.is_evader else 1.0
        slower = (ratio - max(min(e.ratio, most), _RATIO_STEP)) / _RATIO_STEP
        shorter = math.log(stride / e.stride) / math.log(_STRIDE_FACTOR)
        keys[k] = kinds[e.pursuer]
        for rung in (slower, shorter):
            keys[k] = keys[k] * _RUNGS + math.floor(rung + _ROUNDING) + _RUNGS // 2
