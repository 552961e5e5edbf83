"""What limits must remember of each game: the players' headings, their past, and its noise."""

import math
from typing import NamedTuple, Self

import numpy as np

from bddg_env._compiler import inlined, kernel
from bddg_env._records import COMMITTED, PLAYER, Record, Rules, record_type
from bddg_env._support import TEAMS, Array
from bddg_env.rules._starts import STRIDE
from bddg_env.scenarios._settings import Settings

# The last heading, which is zero until the first move, and the largest turn of a step.
_COURSE = record_type([(name, "f8") for name in ("x", "y", "cosine", "sine")])
_TRACE = record_type([("x", "f8"), ("y", "f8"), ("target", "i4"), ("active", "?")])
_FREE = (-2.0, 0.0)  # no turn has a lower cosine
UNKNOWN = -2  # in place of a guess at a pursuer's target


class Team(NamedTuple):
    """`Limits` as numbers."""

    delay: int
    noise: float
    square_range: float
    turn_radius: float


class Stage(NamedTuple):
    pursuers: Team
    evaders: Team
    solver_assigns: bool
    courses: Array  # (games, players)
    # A ring, in which games that step together keep to one slot, and so to one run of memory.
    past: Array  # (1 + the longer delay, games, players)
    cursors: Array  # (games,): the slot of the present
    keys: Array  # (games,): the upper half of each seeds this episode's noise
    scratch: Array  # (players,) for one team's picture, so threads must not share it
    guesses: Array = np.empty((0, 0), np.int32)  # (games, players); pickles may lack them

    def take(self, indices: Array) -> Self:
        courses, past = self.courses.take(indices, axis=0), self.past.take(indices, axis=1)
        cursors, keys = self.cursors[indices], self.keys[indices]
        taken = self.shared()._replace(courses=courses, past=past, cursors=cursors, keys=keys)
        if self.guesses.size:
            return taken._replace(guesses=self.guesses[indices])
        return taken._replace(guesses=np.full(courses.shape, UNKNOWN, np.int32))

    def shared(self) -> Self:
        """The same games, for another thread."""
        return self._replace(scratch=np.zeros(len(self.scratch), PLAYER))


def solver_would_tell(settings: Settings, team: str) -> bool:
    """Whether the solver's assignment of the true start would tell a team more than it senses."""
    limits = settings.limits(team)
    return settings.assignment == "optimal" and bool(limits.noise or limits.sensing_range)


def new_stage(size: int, settings: Settings) -> Stage | None:
    if not settings.has_limits:
        return None
    pursuers, evaders = (
        Team(own.delay, own.noise, (own.sensing_range or math.inf) ** 2, own.turn_radius or 0.0)
        for own in map(settings.limits, TEAMS)
    )
    count, depth = len(settings.agents), 1 + max(pursuers.delay, evaders.delay)
    return Stage(
        pursuers,
        evaders,
        settings.assignment == "optimal",
        np.zeros((size, count), _COURSE),
        np.zeros((depth, size, count), _TRACE),
        np.zeros(size, np.int64),
        np.zeros(size, np.uint64),
        np.zeros(count, PLAYER),
        np.full((size, count), UNKNOWN, np.int32),
    )


@kernel
def begin_stages(
    stage: Stage, all_players: Array, games: Array, indices: Array, rules: Rules
) -> None:
    for g in indices:
        begin_stage(stage, g, all_players[g], games[g], rules)


@inlined
def begin_stage(stage: Stage | None, g: int, players: Array, game: Record, rules: Rules) -> None:
    """Once an episode has been opened."""
    if stage is None:
        return
    stage.keys[g] += STRIDE
    for i in range(len(players)):
        radius = (stage.pursuers if i < rules.n_pursuers else stage.evaders).turn_radius
        course = stage.courses[g, i]
        course.x = course.y = 0.0
        course.cosine, course.sine = largest_turn(players[i], game.dt, radius)
    _write_present(stage, g, players)


@inlined
def largest_turn(player: Record, dt: float, turn_radius: float) -> tuple[float, float]:
    """Its cosine and sine."""
    turn = player.speed * dt / turn_radius
    return (math.cos(turn), math.sin(turn)) if turn < math.pi else _FREE


@inlined
def moves(game: Record, rules: Rules) -> int:
    """The steps in which time has passed. A committed choice so belongs to the start."""
    return max(game.steps - (rules.assignment == COMMITTED), 0)


@inlined
def slot(stage: Stage, g: int, age: int) -> np.uintp:
    """That of so many steps ago."""
    index = stage.cursors[g] - age
    return np.uintp(index + len(stage.past) if index < 0 else index)


@inlined
def keep_past(stage: Stage | None, g: int, players: Array) -> None:
    """After each step."""
    if stage is None:
        return
    stage.cursors[g] = slot(stage, g, len(stage.past) - 1)  # the oldest makes way
    _write_present(stage, g, players)


@inlined
def _write_present(stage: Stage, g: int, players: Array) -> None:
    kept = stage.past[slot(stage, g, 0), g]
    for i in range(len(players)):
        trace, player = kept[i], players[i]
        trace.x, trace.y = player.x, player.y
        trace.target, trace.active = player.target, player.active
