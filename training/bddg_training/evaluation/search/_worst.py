"""Chooses each start's worst opponent among those that were found, and keeps its episode."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bddg_env import Starts
from bddg_env._support import Array
from bddg_training.evaluation._stakes import LEAST_GAIN
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, Opponent, Recording

_REPEATS = 8  # by which a random policy's opponents are compared


class Worst:
    """Each start's worst opponent so far, beginning with the saddle point, and its episode."""

    def __init__(self, arena: Arena) -> None:
        saddle_point = arena.reference("saddle-point")
        self._arena, self._names = arena, ["saddle-point"] * len(arena.starts)
        self.figures, self._actions, self._limits = recording = arena.record(saddle_point)
        self._losses = self._expected_losses(saddle_point, recording)

    @property
    def is_open(self) -> Array:
        """For each start, whether some of its stake is left to take."""
        return self._losses < self._arena.stakes.amounts * (1 - LEAST_GAIN)

    def consider(self, name: str, opponent: Opponent) -> None:
        figures, actions, limits = recording = self._arena.record(opponent)
        to_beat = self._losses + LEAST_GAIN * self._arena.stakes.amounts
        if not (self._arena.is_random or (figures["loss"] > to_beat).any()):
            return
        losses = self._expected_losses(opponent, recording)
        is_worse = losses > to_beat
        self._losses = np.where(is_worse, losses, self._losses)
        self.figures = {key: np.where(is_worse, figures[key], self.figures[key]) for key in figures}
        self._limits = np.where(is_worse, limits, self._limits)
        for g in np.flatnonzero(is_worse):
            self._names[g], self._actions[g] = name, actions[g].copy()

    def witnesses(self, first_seed: int) -> Iterator[Witness]:
        """Start g was drawn with `first_seed + g`."""
        arena, rules = self._arena, self._arena.settings
        kind = np.int64 if arena.starts.action_format.discrete else np.float32
        for g, (name, actions) in enumerate(zip(self._names, self._actions, strict=True)):
            start = {"scenario": arena.starts.scenario(g), "observation_units": rules.units}
            if has_overtime := bool(self.figures["truncated"][g]):
                start["max_cycles"] = int(self._limits[g])
            settings = replace(rules, starts=Starts(), **start)  # type: ignore[arg-type]
            seed = first_seed + g if arena.has_noise else None
            yield Witness(
                arena.policy.team, name, settings, actions.astype(kind), seed, has_overtime
            )

    def _expected_losses(self, opponent: Opponent, recording: Recording) -> Array:
        """For a random policy, from other episodes than the recorded one: luck must not count."""
        arena = self._arena
        arena.check_repeats(recording)
        if not arena.is_random:
            return recording.figures["loss"]
        return arena.replayed(np.arange(len(arena.starts)), opponent, _REPEATS).clip(0).mean(axis=0)
