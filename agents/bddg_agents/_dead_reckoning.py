"""Dead reckoning: where a team with a delay or inertia really is, from the moves that it made."""

import numpy as np

from bddg_env import Settings, Views, features
from bddg_env._support import TEAMS, Array


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def step_lengths(views: Views) -> Array:
    """(K,) each game's dt, as far as its observer can tell."""
    settings = views.settings
    top_speeds = views.speeds[:, : settings.n_pursuers].max(axis=1)
    default = settings.capture_radius / np.where(top_speeds, top_speeds, settings.units[1])
    return np.full(len(views), settings.dt or default)


def steps_played(views: Views) -> Array:
    """(K,) as observations under limits tell them."""
    return np.rint(views.observations[:, features.ELAPSED] * features.STEPS_UNIT).astype(np.int64)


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
        self._settings, self._n_pursuers = settings, settings.n_pursuers
        self._ahead = np.array([ahead, 0])  # by team, as are the delays
        self._delays = self._ahead + [settings.limits(team).delay for team in TEAMS]
        self._inertias = settings.player_limits("inertia")
        self._inertias[self._n_pursuers :] = 0  # evaders with inertia hold their course instead
        self._has_inertia = bool(self._inertias.any())
        self.shape = int(self._delays.max()) + 1 + self._has_inertia, len(settings.agents), 2
        self.is_needed = self._has_inertia or bool(self._delays.any())
        self.pursuers_lead = self._has_inertia or bool(self._delays[0])

    def correct(self, views: Views, log: Array) -> None:
        """Empty the log at an episode's start, and give the observer's last move its real heading.

        A turn radius may have bent the move that the observer asked for.
        """
        log[np.isinf(log[:, 0, 0, 0])] = 0
        last_move = np.arange(len(views)), self._ahead[self._teams(views)], views.observers
        heading = views.observations[:, [features.HEADING_X, features.HEADING_Y]]
        log[last_move] = heading * np.linalg.norm(log[last_move], axis=1, keepdims=True)

    def shifts_and_leads(self, views: Views, log: Array) -> tuple[Array, Array]:
        """The arguments of `Views.headings_after`, from the moves that are not yet shown."""
        teams, n_planned = self._teams(views), self._moves_planned(views)
        n_unshown = n_planned.clip(0, self._delays[teams])
        is_unshown = np.arange(log.shape[1]) < n_unshown[:, None]
        shifts = np.einsum("ks,kspa->kpa", is_unshown, log)
        # Late pursuers steer ahead of the evaders that they see. Late evaders do the reverse.
        leads = np.where(teams == 0, n_unshown, -n_unshown)[:, None] + np.zeros(self._n_pursuers)
        if self._has_inertia:
            shifts += self._coasts(log, teams)
            leads += np.outer((n_planned > 0) & (teams == 0), self._inertias[: self._n_pursuers])
        return shifts, leads * step_lengths(views)[:, None]

    def record(self, views: Views, headings: Array, log: Array) -> None:
        """Add the moves of each observer's team, from everyone's (K, players, 2) headings."""
        teams, n_planned = self._teams(views), self._moves_planned(views)
        is_teammate = (np.arange(log.shape[2]) >= self._n_pursuers) == teams[:, None]
        moves_now = is_teammate & (n_planned >= 0)[:, None]
        strides = views.speeds * step_lengths(views)[:, None] * moves_now
        coasts = self._coasts(log, teams) if self._has_inertia else None
        log[:, 1:] = log[:, :-1]
        if coasts is not None:
            log[:, -1] = coasts
            # The first velocity is free, and so the first move takes the rest point further.
            strides *= 1 + np.outer(n_planned == 0, self._inertias)
        log[:, 0] = headings * strides[..., None]

    def shown_moves(self, views: Views, log: Array) -> Array:
        """(K, players, 2): how far each teammate has moved, from the last picture to this one."""
        teams = self._teams(views)
        asked = log[np.arange(len(views)), self._delays[teams]]
        return asked + log[:, -1] - self._coasts(log, teams) if self._has_inertia else asked

    def _coasts(self, log: Array, teams: Array) -> Array:
        """(K, players, 2): the way from each player, as it is shown now, to its rest point then."""
        kept_shares = (self._inertias / (1 + self._inertias))[:, None]
        return kept_shares * (log[:, -1] + log[np.arange(len(log)), self._delays[teams]])

    def _moves_planned(self, views: Views) -> Array:
        """(K,) the moves before the one to plan now; negative if there is none to plan yet."""
        return steps_played(views) - self._settings.opening_steps + self._ahead[self._teams(views)]

    def _teams(self, views: Views) -> Array:
        """(K,) 0 where the observer is a pursuer, and 1 where it is an evader."""
        return (views.observers >= self._n_pursuers).astype(np.int64)
