"""Dead reckoning: where a team with a delay or inertia really is, from the moves that it made."""

import math
from typing import Any, NamedTuple

import numpy as np

from bddg_env import Settings, Views
from bddg_env._compiler import inlined, kernel
from bddg_env._records import Rules
from bddg_env._support import TEAMS, Array
from bddg_env.core._views import run_on
from bddg_env.features import ELAPSED, HEADING_X, HEADING_Y, STEPS_UNIT


def lengths(vectors: Array) -> Array:
    """(..., 1)"""
    return np.sqrt(np.add.reduce(vectors * vectors, axis=-1, keepdims=True))


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-30)


@inlined
def shown_step_length(players: Array, rules: Rules) -> float:
    """A game's dt, as far as its observer can tell."""
    top_speed = 0.0
    for pursuer in players[: rules.n_pursuers]:
        top_speed = max(top_speed, pursuer.speed)
    return rules.dt if rules.dt > 0 else rules.radius / (top_speed or rules.speed_unit)


@inlined
def steps_played(row: Array) -> int:
    """As an observation under limits tells them."""
    return int(np.rint(row[ELAPSED] * STEPS_UNIT))


class Lags(NamedTuple):
    """In steps. A pair has the pursuers' number and the evaders'."""

    ahead: tuple[int, ...]
    delays: tuple[int, ...]  # with `ahead`
    opening_steps: int
    inertias: Array  # by player


class DeadReckoning:
    """Keeps a log of the moves that an observer's team has asked for.

    Under a delay, a player is shown where it was some steps ago. Adding the moves since then gives
    its present place. Under inertia, adding its coast gives its rest point. The saddle point steers
    from that place, as docs/limits.md proves. Teammates see the same game, so each teammate can
    work out the others' moves as well as its own.

    A log is (K, entries, players, 2), with the latest move first. With inertia it has one entry
    more: each player's coast, from where it was last shown to its rest point.

    Args:
        ahead: By how many steps the pursuers plan each move before they make it.

    Attributes:
        shape: Of one observer's log.
        is_needed: Whether either team has anything to reckon.
        pursuers_lead: Whether the pursuers steer from elsewhere than they are shown.
    """

    def __init__(self, settings: Settings, ahead: int = 0) -> None:
        pursuers, evaders = (settings.limits(team).delay for team in TEAMS)
        delays, inertias = (ahead + pursuers, evaders), settings.player_limits("inertia")
        inertias[settings.n_pursuers :] = 0  # evaders with inertia hold their course instead
        self._lags = Lags((ahead, 0), delays, settings.opening_steps, inertias)
        has_inertia = bool(inertias.any())
        self.shape = max(delays) + 1 + has_inertia, len(settings.agents), 2
        self.is_needed = has_inertia or any(delays)
        self.pursuers_lead = has_inertia or bool(delays[0])

    def correct(self, views: Views, log: Array) -> None:
        """Empty the log at an episode's start, and give the observer's last move its real heading.

        A turn radius may have bent the move that the observer asked for.
        """
        self.run(_correct, views, log, views.observations)

    def shifts_and_leads(self, views: Views, log: Array) -> tuple[Array, Array]:
        """The arguments of `Views.headings_after`, from the moves that are not yet shown."""
        shifts = np.zeros((len(log), self.shape[1], 2))
        leads = np.empty((len(log), views.settings.n_pursuers))
        self.run(_add_unshown, views, log, views.observations, shifts, leads)
        return shifts, leads

    def record(self, views: Views, headings: Array, log: Array) -> None:
        """Add the moves of each observer's team, from everyone's (K, players, 2) headings."""
        self.run(_record, views, log, views.observations, headings)

    def run(self, function: Any, views: Views, log: Array, *arguments: Array) -> None:
        """Call a kernel that takes the `Lags` and the log, as `run_on` does."""
        run_on(views, function, self._lags, log, *arguments, variant=log.flags.c_contiguous)


@inlined
def _moves_planned(row: Array, team: int, lags: Lags) -> int:
    """Those before the one to plan now; negative if there is none to plan yet."""
    return steps_played(row) - lags.opening_steps + lags.ahead[team]


@inlined
def _coast(moves: Array, delay: int, inertia: float) -> float:
    """Along one axis: the way from a player, as it is shown now, to its rest point then."""
    return float(inertia / (1 + inertia) * (moves[-1] + moves[delay]))


@inlined
def shown_move(log: Array, lags: Lags, team: int, player: int, axis: int) -> float:
    """How far a teammate has moved, from one observer's last picture to this one."""
    moves, delay, inertia = log[:, player, axis], lags.delays[team], lags.inertias[player]
    return float(
        moves[delay] + moves[-1] - _coast(moves, delay, inertia) if inertia else moves[delay]
    )


@kernel
def _correct(
    all_players: Array, observers: Array, rules: Rules, lags: Lags, log: Array, rows: Array
) -> None:
    for k in range(len(rows)):
        if math.isinf(log[k, 0, 0, 0]):
            for entry in range(log.shape[1]):
                for i in range(log.shape[2]):
                    log[k, entry, i, 0] = log[k, entry, i, 1] = 0.0
        last = log[k, lags.ahead[int(observers[k] >= rules.n_pursuers)], observers[k]]
        stride = math.sqrt(last[0] * last[0] + last[1] * last[1])
        last[0], last[1] = rows[k, HEADING_X] * stride, rows[k, HEADING_Y] * stride


@kernel
def _add_unshown(
    all_players: Array,
    observers: Array,
    rules: Rules,
    lags: Lags,
    log: Array,
    rows: Array,
    shifts: Array,
    leads: Array,
) -> None:
    for k in range(len(rows)):
        team, dt = int(observers[k] >= rules.n_pursuers), shown_step_length(all_players[k], rules)
        n_planned, delay = _moves_planned(rows[k], team, lags), lags.delays[team]
        n_unshown = min(max(n_planned, 0), delay)
        for i in range(log.shape[2]):
            inertia = lags.inertias[i]
            for axis in range(2):
                for entry in range(n_unshown):
                    shifts[k, i, axis] += log[k, entry, i, axis]
                if inertia:
                    shifts[k, i, axis] += _coast(log[k, :, i, axis], delay, inertia)
            # Late pursuers steer ahead of the evaders that they see. Late evaders do the reverse.
            if i < rules.n_pursuers:
                leads[k, i] = dt * (-n_unshown if team else n_unshown + inertia * (n_planned > 0))


@kernel
def _record(
    all_players: Array,
    observers: Array,
    rules: Rules,
    lags: Lags,
    log: Array,
    rows: Array,
    headings: Array,
) -> None:
    for k in range(len(rows)):
        team, dt = int(observers[k] >= rules.n_pursuers), shown_step_length(all_players[k], rules)
        n_planned = _moves_planned(rows[k], team, lags)
        for i in range(log.shape[2]):
            inertia = lags.inertias[i]
            moves_now = (i >= rules.n_pursuers) == team and n_planned >= 0
            # The first velocity is free, and so the first move takes the rest point further.
            stride = all_players[k, i].speed * dt * moves_now * (1 + inertia * (n_planned == 0))
            for axis in range(2):
                moves = log[k, :, i, axis]
                if inertia:
                    moves[-1] = _coast(moves, lags.delays[team], inertia)
                for entry in range(lags.delays[team], 0, -1):
                    moves[entry] = moves[entry - 1]
                moves[0] = headings[k, i, axis] * stride
