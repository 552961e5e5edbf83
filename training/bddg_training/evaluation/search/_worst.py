"""Chooses each start's worst opponent among those that were found, and keeps its episode."""

from collections.abc import Sequence

import numpy as np

from bddg_env._support import Array
from bddg_training.evaluation._stakes import LEAST_GAIN
from bddg_training.evaluation._tally import Recording, costliest, expected
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, Opponent

_REPEATS = 8  # by which a random policy's opponents are compared


class Worst:
    """Each start's worst opponent so far, beginning with the saddle point, and its episode.

    A mixture has an arena for each member. An opponent cannot know which member was drawn, so it
    plays them all, and takes the weighted mean of their losses.

    Attributes:
        losses: By start. For a random policy they come from other episodes than the `figures`.
    """

    def __init__(self, arenas: Sequence[Arena], chances: Sequence[float]) -> None:
        self._arenas, self._chances, self._stakes = arenas, chances, arenas[0].stakes.amounts
        saddle_point = arenas[0].reference("saddle-point")
        recordings = [arena.record(saddle_point) for arena in arenas]
        self.figures = expected(recordings, chances)
        self.losses = self._expected_losses(saddle_point, recordings)
        self._found = [("saddle-point", recordings)] * len(self._stakes)

    @property
    def is_open(self) -> Array:
        """For each start, whether some of its stake is left to take."""
        return self.losses < self._stakes * (1 - LEAST_GAIN)

    def consider(self, name: str, opponent: Opponent) -> None:
        recordings = [arena.record(opponent) for arena in self._arenas]
        figures = expected(recordings, self._chances)
        to_beat = self.losses + LEAST_GAIN * self._stakes
        losses = self._expected_losses(opponent, recordings)
        is_worse = losses > to_beat
        self.losses = np.where(is_worse, losses, self.losses)
        self.figures = {key: np.where(is_worse, figures[key], self.figures[key]) for key in figures}
        for g in np.flatnonzero(is_worse):
            self._found[g] = name, recordings

    def witnesses(self, first_seed: int) -> list[Witness]:
        """Start g was drawn with `first_seed + g`."""
        starts, team = self._arenas[0].starts, self._arenas[0].policy.team
        return [
            costliest(recordings, g).witness(starts, g, team, name, first_seed + g)
            for g, (name, recordings) in enumerate(self._found)
        ]

    def _expected_losses(self, opponent: Opponent, recordings: Sequence[Recording]) -> Array:
        """For a random policy, from other episodes than the recorded one: luck must not count."""
        losses = []
        for arena, recording in zip(self._arenas, recordings, strict=True):
            if arena.is_random:
                replays = arena.replayed(np.arange(len(arena.starts)), opponent, _REPEATS)
                losses.append(replays.clip(min=0).mean(axis=0))
            else:
                losses.append(recording.figures["loss"])
        return np.dot(self._chances, losses)
