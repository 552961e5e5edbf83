"""Chooses each start's worst opponent among the methods' best, and keeps its episode."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bddg_env import Games, Starts
from bddg_env._support import Array
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, Opponent

_REPEATS = 8  # by which a random policy's opponents are compared


class Worst:
    """Each start's worst opponent so far, and its episode."""

    def __init__(self, arena: Arena) -> None:
        self._arena, (self.figures, self._actions) = arena, arena.baseline
        self._names, self._finalists = ["saddle-point"] * len(arena), dict[str, Opponent]()
        self._merits = self._merit(arena.saddle_point, self.figures)

    def consider(self, name: str, opponent: Opponent) -> None:
        self._finalists[name] = opponent
        figures, actions = self._arena.record(opponent)
        merits = self._merit(opponent, figures)
        is_worse = merits > self._merits
        self._merits = np.maximum(merits, self._merits)
        self.figures = {
            key: np.where(is_worse, figures[key], old) for key, old in self.figures.items()
        }
        for g in np.flatnonzero(is_worse):
            self._names[g], self._actions[g] = name, actions[g].copy()

    def confirmed(self) -> "Worst":
        """This choice if its episodes repeat. If not, the policy is random: choose again."""
        arena = self._arena
        if arena.is_random or np.allclose(
            arena.record(self._script()).figures["gap"], self.figures["gap"], atol=1e-6
        ):
            return self
        arena.is_random, arena.is_memoryless = True, False
        arena.baseline = arena.record(arena.saddle_point)
        worst = Worst(arena)
        for name, opponent in self._finalists.items():
            worst.consider(name, opponent)
        return worst

    def _script(self) -> Opponent:
        lengths = np.array([len(actions) for actions in self._actions])
        seats = self._arena.settings.team(self._arena.opposing)
        steps, firsts = np.concatenate(self._actions)[:, seats], lengths.cumsum() - lengths

        def act(games: Games, _: Array) -> Array:
            return steps[firsts + np.minimum(games.steps, lengths - 1)]

        return act

    def witnesses(self) -> Iterator[Witness]:
        arena, rules = self._arena, self._arena.settings
        kind = np.int64 if arena.starts.action_format.discrete else np.float32
        for g, (name, actions) in enumerate(zip(self._names, self._actions, strict=True)):
            start = {"scenario": arena.starts.scenario(g), "observation_units": rules.units}
            settings = replace(rules, starts=Starts(), **start)  # type: ignore[arg-type]
            yield Witness(arena.policy.team, name, settings, actions.astype(kind))

    def _merit(self, opponent: Opponent, figures: dict[str, Array]) -> Array:
        """For a random policy, from other episodes than the one that is reported."""
        if self._arena.is_random:
            return self._arena.losses(opponent, _REPEATS).sum(axis=2).mean(axis=0)
        return figures["gap"]
