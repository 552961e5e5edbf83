"""How the general learner's networks see a game, and how its teams act on them, in NumPy.

Each agent looks at the game from one evader, its focus: an evader from itself, and a pursuer from
its target. So one description serves the actors, which give a heading, and the critic, which gives
what is still to come of that evader's reward. Where pursuers choose, they take the joint choice
that the critic rates highest.

Limits add a memory (`_tracking.py`), and a zone adds a frame for each evader (`_ground.py`).
"""

import itertools
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from bddg_agents._dead_reckoning import unit_vectors
from bddg_agents._ground import Ground, survey
from bddg_agents._policy import BuiltIn
from bddg_agents._tracking import Recalled, Tracker
from bddg_agents._units import check_goal, unit_factors
from bddg_agents.networks import ACTORS, CRITIC, Network, forward
from bddg_env import Settings, features
from bddg_env._support import TEAMS, Array

_MAX_JOINT_CHOICES = 1024
_ROWS_AT_ONCE = 4096  # so that the work stays in the caches

# These, and the scaling in `describe`, are part of the file format.
_NEAREST = 3  # players shown of those who target the focus, and as many of the rest
_FAR = 2.0  # units of length. Training goes no further, so all beyond looks equally far
_BREACH_COST = 1.0  # in units of height, when a choice is made


class Sight(NamedTuple):
    """What K agents see, in the units of an observation. Each array has them on its last axis.

    Attributes:
        x: (players, K), from the first player.
        y: From the border, or with a zone from the first player.
        speeds: Negative once finished, and 0 if never seen.
        roles: A pursuer's target, or an evader's weight, as in the roster.
        own: (K,) which player is looking.
        further: (columns, K) whatever an observation has after its roster.
        past: What the agents remember, if they have limits.
        ground: The zone as they see it, if there is one.
    """

    x: Array
    y: Array
    speeds: Array
    roles: Array
    own: Array
    further: Array
    past: Recalled | None = None
    ground: Ground | None = None

    @classmethod
    def of(cls, observations: Array, n_players: int) -> "Sight":
        """From (K, features)."""
        columns, end = np.ascontiguousarray(observations.T), features.size(n_players)
        roster = columns[features.ROSTER : end].reshape(n_players, features.ROW_SIZE, -1)
        dx, dy, speeds, roles = roster.swapaxes(0, 1)
        own = np.rint(columns[features.OWN_INDEX] * n_players).astype(int).clip(0, n_players - 1)
        return cls(dx - dx[0], dy + columns[features.OWN_HEIGHT], speeds, roles, own, columns[end:])

    def take(self, agents: Array) -> "Sight":
        """What the agents at these indices see."""
        return _taken(self, agents)

    def targets(self, n_pursuers: int) -> Array:
        """(pursuers, K): the evader of each, or -1."""
        return np.rint(self.roles[:n_pursuers] * (len(self.x) - n_pursuers)).astype(int) - 1

    def focus(self, targets: Array) -> Array:
        """(K,): the player from which each agent looks, under these (pursuers, K) targets."""
        n = len(targets)
        target = targets[self.own.clip(max=n - 1), np.arange(len(self.own))]
        return np.where(self.own < n, n + target.clip(0, len(self.x) - n - 1), self.own)

    def turned_back(self, headings: Array, targets: Array) -> Array:
        """The game's (K, 2) headings, from those in the frames that `describe` showed."""
        if not self.ground:
            return headings
        turns = self.ground.turns[self.focus(targets) - len(targets), np.arange(len(self.own))]
        return np.column_stack(_turned(headings[:, 0], headings[:, 1], turns.conj()))


def _taken(arrays: Any, agents: Array) -> Any:
    if isinstance(arrays, tuple):
        return type(arrays)(*(_taken(part, agents) for part in arrays))
    return None if arrays is None else arrays.take(agents, axis=-1)


def _turned(x: Array, y: Array, turns: Array) -> tuple[Array, Array]:
    return x * turns.real - y * turns.imag, x * turns.imag + y * turns.real


class Viewer:
    """Makes a `Sight` of a game's observations, for networks with these notes on their training."""

    def __init__(self, settings: Settings, notes: Mapping[str, Any]) -> None:
        check_goal(settings, notes.get("zone", False))
        if notes.get("limits") and not settings.has_limits:
            raise ValueError(
                "This policy learned under limits, and its memory needs their columns. Pass them, "
                "or use a policy from the game without."
            )
        self._settings, self._factors = settings, unit_factors(settings, notes.get("units"))
        self._tracker = Tracker(settings) if notes.get("limits") else None
        self.memory_size = self._tracker.size if self._tracker else 0

    def look(self, rows: Array, memory: Array) -> Sight:
        """From (K, features). It must be called at every step, to fill the (K, size) memory."""
        settings, past, length = self._settings, None, self._settings.units[0]
        if self._tracker:
            rows, past = self._tracker.recall(rows, memory)
        if self._factors is not None:
            rows, length = rows * self._factors, length / self._factors[features.OWN_HEIGHT]
        count = len(settings.agents)
        sight = Sight.of(rows[:, : features.size(count)], count)
        if past:
            sight = sight._replace(past=past, further=rows[None, :, features.ELAPSED].clip(max=1))
        if settings.zone:
            dy = features.roster(rows, count)[..., features.DY].T
            ground = survey(rows, settings.zone, settings.team("evaders"), length)
            sight = sight._replace(y=dy - dy[0], ground=ground)
        return sight


def describe(sight: Sight, targets: Array) -> Array:
    """(K, inputs) for the networks, if the pursuers have these (pursuers, K) targets.

    The inputs are a few slots of players as seen from the focus, and then the focus itself.
    """
    n, agents, focus = len(targets), np.arange(len(sight.own)), sight.focus(targets)
    x, height, speed, weight = (array[focus, agents] for array in sight[:4])
    dx, dy, speed = sight.x - x, sight.y - height, np.abs(speed) + 1e-9
    turns, extras = np.ones(1), [*sight.further]
    if sight.ground:  # turn the picture so that the zone lies below the focus
        height, turns, outline = (array[..., focus - n, agents] for array in sight.ground)
        dx, dy = _turned(dx, dy, turns)
        extras += [*4 * outline.clip(-_FAR, _FAR)]

    distances = np.sqrt(dx * dx + dy * dy) + 1e-9
    ux, uy = dx / distances, dy / distances
    columns = _player_columns(ux, uy, distances, np.abs(sight.speeds) / speed, n)
    if past := sight.past:
        trails, body = past.trails * turns, past.body * turns
        remembered = [*trails.real, *trails.imag, past.staleness]
        along, across = _turned(ux, uy, trails[0].conj())  # the last move, by the line of sight
        columns += [*remembered, along, across]
        extras += [*(column[focus, agents] for column in remembered), *body.real, *body.imag]

    of_focus = [2 * np.minimum(height, _FAR) - 1, _log_length(height), speed - 1, weight - 1]
    slots = _fill_slots(columns, _slot_holders(sight, targets, focus, distances))
    return np.hstack([slots, np.array(of_focus + extras, np.float32).T])


def _player_columns(
    ux: Array, uy: Array, distances: Array, speed_ratios: Array, n_pursuers: int
) -> list[Array]:
    """Each (players, K): a player's direction, distance, relative speed and team."""
    reach, log_ratios = 2 * np.minimum(distances, _FAR), 3 * np.log(speed_ratios + 1e-9).clip(-2, 2)
    log_ratios[:n_pursuers] -= 1.5  # pursuers are faster, so this centres their ratios
    team = np.where(np.arange(len(ux))[:, None] < n_pursuers, 1, -1)
    return [ux, uy, ux * reach, uy * reach, reach, _log_length(distances), log_ratios, team]


def _slot_holders(sight: Sight, targets: Array, focus: Array, distances: Array) -> Array:
    """(slots, K): the player in each slot, or the number of players for an empty slot.

    The first slot has the agent, if it is a pursuer. Then come the nearest other pursuers of the
    focus, and then the nearest of all the rest.
    """
    n, nobody = len(targets), len(sight.x)
    players = np.arange(nobody)[:, None]
    is_other = (sight.speeds > 0) & (players != focus) & (players != sight.own)
    is_in_crew = np.zeros_like(is_other)
    is_in_crew[:n] = targets == focus - n
    holders = np.full((1 + 2 * _NEAREST, len(focus)), nobody)
    holders[0] = np.where(sight.own < n, sight.own, nobody)
    crew = _nearest(distances[:n], (is_other & is_in_crew)[:n], nobody)
    rest = _nearest(distances, is_other & ~is_in_crew, nobody)
    holders[1:][: len(crew)], holders[1 + _NEAREST :][: len(rest)] = crew, rest
    return holders


def _fill_slots(columns: list[Array], holders: Array) -> Array:
    """(K, slots * columns), with zeros in an empty slot."""
    n_players, size = columns[0].shape
    table = np.zeros((n_players + 1, size, len(columns)), np.float32)
    for k, column in enumerate(columns):
        table[:-1, :, k] = column
    rows = (holders * size + np.arange(size)).T  # `take` is faster than two index arrays
    return table.reshape(-1, len(columns)).take(rows, axis=0).reshape(size, -1)


def _log_length(lengths: Array) -> Array:
    return np.log(lengths.clip(0, _FAR) + 0.01) / 1.5 + 1


def _nearest(distances: Array, is_member: Array, nobody: int) -> Array:
    order = np.where(is_member, distances, np.inf).argsort(axis=0, kind="stable")[:_NEAREST]
    return np.where(np.arange(len(order))[:, None] < is_member.sum(axis=0), order, nobody)


def choose(sight: Sight, n_pursuers: int, critic: Callable[[Array], Array]) -> Array:
    """(pursuers, K): the targets with the highest sum of the evaders' values.

    `critic` takes descriptions to (rows, 2): the change in height to come, and a breach's log odds.
    """
    from scipy.special import expit  # SciPy is slow to import

    n, m = n_pursuers, len(sight.x) - n_pursuers
    joint, crews, crew_of = joint_choices(n, m)
    n_crews, at_once, best = crews.shape[1], max(1, _ROWS_AT_ONCE // (m * crews.shape[1])), []
    for first in range(0, len(sight.own), at_once):
        part = sight.take(np.arange(first, min(first + at_once, len(sight.own))))
        evader, crew, game = np.indices((m, n_crews, len(part.own))).reshape(3, -1)
        imagined = _of_team(part.take(game))._replace(own=n + evader)
        progress, breach = critic(describe(imagined, np.where(crews[:, crew], evader, -1))).T
        values = (progress - _BREACH_COST * expit(breach)).reshape(m, n_crews, -1)
        # An evader that has finished, or was never seen, is no target.
        wasted = np.where(crews.any(axis=0), -np.inf, 0)[:, None]
        values = np.where(part.speeds[n:, None] > 0, values, wasted)
        totals = reduce(np.add, (values[e, crew_of[:, e]] for e in range(m)))
        best.append(totals.argmax(axis=0))
    return joint[np.concatenate(best)].T


def _of_team(sight: Sight) -> Sight:
    """Without what each agent knows only of itself, so that teammates choose alike."""
    past = sight.past and sight.past._replace(body=0 * sight.past.body)
    return sight._replace(own=0 * sight.own, past=past)


@cache
def joint_choices(n_pursuers: int, n_evaders: int) -> tuple[Array, Array, Array]:
    """(choices, pursuers) targets, (pursuers, crews) members, and the (choices, evaders) crews.

    An evader's description tells only who targets it, its crew, so many choices share one.
    """
    if n_evaders**n_pursuers > _MAX_JOINT_CHOICES:
        raise ValueError(
            f"The general learner weighs every joint choice, and {n_pursuers}v{n_evaders} has over "
            f"{_MAX_JOINT_CHOICES:,}. Train on smaller teams; the policy steers teams of any size "
            "whose assignment is given."
        )
    joint = np.array(list(itertools.product(range(n_evaders), repeat=n_pursuers)))
    members = joint[:, None] == np.arange(n_evaders)[:, None]
    crews, crew_of = np.unique(members.reshape(-1, n_pursuers), axis=0, return_inverse=True)
    return joint, crews.T, crew_of.reshape(len(joint), n_evaders)


class General(BuiltIn):
    """A policy of `bddg train --algorithm general`. It plays both teams."""

    name = "learned"

    def __init__(
        self, settings: Settings, networks: Mapping[str, Network], about: Mapping[str, Any]
    ) -> None:
        if missing := sorted({CRITIC, *ACTORS.values()} - set(networks)):
            raise ValueError(
                f"This policy has no {missing[0]}. Use a policy.npz from `bddg train`."
            )
        self._networks, self.about = dict(networks), dict(about)
        super().__init__(settings)

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        self._viewer = Viewer(settings, self.about.get(CRITIC, {}))
        self.memory_size = self._viewer.memory_size

    def act(self, rows: Array, memory: Array) -> Array:
        parts = (slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(rows) or 1, _ROWS_AT_ONCE))
        decisions = (self._decide(rows[part], memory[part]) for part in parts)
        return np.concatenate([self._format.encode(*decision) for decision in decisions])

    def _decide(self, rows: Array, memory: Array) -> tuple[Array, Array]:
        """Each row's heading and target."""
        n, headings = self.settings.n_pursuers, np.zeros((len(rows), 2))
        if not len(rows):
            return headings, np.zeros(0, int)
        sight = self._viewer.look(rows, memory)
        targets = sight.targets(n)
        # Targets that may yet change bind nobody, so evaders too go by the critic's choice.
        if len(choosing := np.flatnonzero(rows[:, features.CHOOSING])):
            targets[:, choosing] = self._choose(sight.take(choosing))
        inputs, is_active = describe(sight, targets), rows[:, features.IS_ACTIVE] > 0
        for team, is_member in zip(TEAMS, (sight.own < n, sight.own >= n), strict=True):
            members = np.flatnonzero(is_member & is_active)
            headings[members] = forward(self._networks[ACTORS[team]], inputs[members])
        headings = sight.turned_back(unit_vectors(headings), targets)
        return headings, targets[sight.own.clip(max=n - 1), np.arange(len(rows))]

    def _choose(self, sight: Sight) -> Array:
        """Teammates see the same game, so neighbouring rows share the work."""
        shared = _of_team(sight)
        arrays = *shared[:4], shared.further, *(shared.past or ()), *(shared.ground or ())
        games = np.vstack([array.reshape(-1, len(sight.own)) for array in arrays if array.size])
        is_new = np.append(True, (games[:, 1:] != games[:, :-1]).any(axis=0))
        critic = partial(forward, self._networks[CRITIC])
        targets = choose(sight.take(np.flatnonzero(is_new)), self.settings.n_pursuers, critic)
        return targets[:, is_new.cumsum() - 1]
