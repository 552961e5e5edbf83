"""What limits must remember of each game: courses, the past, its noise and the last messages."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from bddg_env._compiler import inlined, kernel
from bddg_env._records import COMMITTED, PLAYER, Record, Rules, record_type
from bddg_env._support import TEAMS, Array
from bddg_env.rules._starts import STRIDE
from bddg_env.scenarios._limits import PER_PLAYER
from bddg_env.scenarios._settings import Settings

_COURSE = record_type(
    [
        ("x", "f8"),  # the last heading that it took, which is zero until the first move
        ("y", "f8"),
        ("cosine", "f8"),  # of the largest turn of a step at full speed
        ("sine", "f8"),
        ("vx", "f8"),  # the last velocity
        ("vy", "f8"),
        ("kept_share", "f8"),  # of that velocity in the next; 0 until the first move
    ]
)
_PAST_PLAYER = record_type([("x", "f8"), ("y", "f8"), ("target", "i4"), ("active", "?")])
_LIMITS = record_type([(name, "f8") for name in PER_PLAYER])
_FREE = (-2.0, 0.0)  # no turn has a lower cosine
UNKNOWN = -2  # in place of a guess at a pursuer's target


class TeamLimits(NamedTuple):
    """The limits that all of a team's players have in common."""

    delay: int
    sees_truth: bool
    shares_view: bool
    hides_teammates: bool
    is_shown_guesses: bool = False  # in place of the other pursuers' targets
    message_size: int = 0
    obscures_opponents: bool = False


class LimitState(NamedTuple):
    """Pickles store the fields by position, so a new field goes last and has a default."""

    pursuers: TeamLimits
    evaders: TeamLimits
    limits: Array  # (players,): those that differ from player to player
    courses: Array  # (games, players)
    # A ring, in which games that step together keep to one slot, and so to one run of memory.
    past: Array  # (1 + the longer delay, games, players)
    cursors: Array  # (games,): the slot of the present
    keys: Array  # (games,): the upper half of each seeds this episode's noise
    scratch: Array  # (players,) for one picture, so threads must not share it
    guesses: Any = None  # (games, viewers, pursuers); no viewers unless a team is shown them
    messages: Any = None  # (games, players, size): what each sent in the last step
    n_senders: int = 0  # for whose messages an observation has room
    shows_velocity: bool = False

    def take(self, indices: Array) -> Self:
        names = "courses", "cursors", "keys", "guesses", "messages"
        taken = {name: getattr(self, name).take(indices, axis=0) for name in names}
        return self.shared()._replace(past=self.past.take(indices, axis=1), **taken)

    def shared(self) -> Self:
        """The same games, for another thread."""
        return self._replace(scratch=np.zeros(len(self.scratch), PLAYER))


def assignment_would_leak(settings: Settings, team: str) -> bool:
    """Whether the solver's assignment of the true start would tell a team more than it senses."""
    return settings.assignment == "optimal" and settings.limits(team).obscures


def is_shown_guesses(settings: Settings, team: str) -> bool:
    """Pursuers with a shared view are not: the assignment of their picture is the one in force."""
    knows_targets = team == "pursuers" and settings.limits(team).shared_view
    return assignment_would_leak(settings, team) and not knows_targets


def new_limit_state(size: int, settings: Settings) -> LimitState | None:
    if not settings.has_limits:
        return None
    pursuers, evaders = (_team(settings, team) for team in TEAMS)
    count, depth = len(settings.agents), 1 + max(pursuers.delay, evaders.delay)
    limits, columns = np.zeros(count, _LIMITS), settings.message_columns
    for name in PER_PLAYER:
        limits[name] = settings.player_limits(name)
    n_viewers = count * (pursuers.is_shown_guesses or evaders.is_shown_guesses)
    return LimitState(
        pursuers,
        evaders,
        limits,
        np.zeros((size, count), _COURSE),
        np.zeros((depth, size, count), _PAST_PLAYER),
        np.zeros(size, np.int64),
        np.zeros(size, np.uint64),
        np.zeros(count, PLAYER),
        np.full((size, n_viewers, settings.n_pursuers), UNKNOWN, np.int16),
        np.zeros((size, count, settings.message_size), np.float32),
        (columns.stop - columns.start) // max(settings.message_size, 1),
        settings.has_inertia,
    )


def _team(settings: Settings, team: str) -> TeamLimits:
    limits = settings.limits(team)
    return TeamLimits(
        limits.delay,
        not limits.on_sensing,
        limits.shared_view,
        limits.teammate_range is not None,
        is_shown_guesses(settings, team),
        limits.message_size,
        limits.obscures_opponents,
    )


@kernel
def reset_limit_states(
    state: LimitState, all_players: Array, games: Array, indices: Array, rules: Rules
) -> None:
    for index in indices:
        g: Any = np.uintp(index)  # as in `game_indices`
        reset_limit_state(state, g, all_players[g], games[g], rules)


@inlined
def reset_limit_state(
    state: LimitState | None, g: int, players: Array, game: Record, rules: Rules
) -> None:
    """Clear one game's state. Call this once its new episode has begun."""
    if state is None:
        return
    state.keys[g] += STRIDE
    for i in range(len(players)):
        course = state.courses[g, i]
        course.x = course.y = course.vx = course.vy = course.kept_share = 0.0
        course.cosine, course.sine = largest_turn(players[i], game.dt, state.limits[i].turn_radius)
        for place in range(rules.message_size):
            state.messages[g, i, place] = 0.0
    _write_present(state, g, players)


@inlined
def largest_turn(player: Record, dt: float, turn_radius: float) -> tuple[float, float]:
    """The cosine and sine of the largest turn in one step."""
    turn = player.speed * dt / turn_radius
    return (math.cos(turn), math.sin(turn)) if turn < math.pi else _FREE


@inlined
def moves(game: Record, rules: Rules) -> int:
    """The steps in which time has passed. The opening steps so belong to the start."""
    return max(game.steps - (rules.message_size > 0) - (rules.assignment == COMMITTED), 0)


@inlined
def slot(state: LimitState, g: int, age: int) -> np.uintp:
    """The slot of `past` that holds the players of `age` steps ago."""
    index = state.cursors[g] - age
    return np.uintp(index + len(state.past) if index < 0 else index)


@inlined
def keep_past(state: LimitState | None, g: int, players: Array) -> None:
    """After each step. Without a delay, nobody reads the past."""
    if state is None:
        return
    if len(state.past) == 1:
        return
    state.cursors[g] = slot(state, g, len(state.past) - 1)  # the oldest makes way
    _write_present(state, g, players)


@inlined
def _write_present(state: LimitState, g: int, players: Array) -> None:
    kept = state.past[slot(state, g, 0), g]
    for i in range(len(players)):
        past, player = kept[i], players[i]
        past.x, past.y = player.x, player.y
        past.target, past.active = player.target, player.active
