"""Starts that a user gives: one scenario, a list or a function."""

from functools import cached_property

import numpy as np

from bddg_env._support import Array, name_of
from bddg_env.rules._starts import STRIDE, StartSampler
from bddg_env.scenarios._scenario import Scenario, players_of
from bddg_env.scenarios._settings import Settings, check_fit, check_start, warn_of_long_steps
from bddg_env.scenarios._starts import Starts, drawn_by, listed


def sampler_for(settings: Settings) -> StartSampler:
    if settings.scenario:
        return ScenarioSampler(settings, settings.scenario)
    if isinstance(settings.starts, Starts):
        return StartSampler(settings, settings.starts)
    return OwnSampler(settings)


class ScenarioSampler(StartSampler):
    """Gives every game the same start. The start is solved once, for all copies of the games."""

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, Starts())
        self._scenario = scenario

    def draw(self, all_players: Array, games: Array, indices: Array) -> None:
        if len(indices):  # NumPy copies bytes faster than records
            all_players.view(np.uint8)[indices] = self._solved_players.view(np.uint8)

    @cached_property
    def _solved_players(self) -> Array:
        all_players = players_of([self._scenario])
        self.solve(all_players, np.zeros(1, np.int64))
        return all_players


class OwnSampler(StartSampler):
    """Draws from a list or a function. It never sets `has_succeeded`, so no kernel draws for it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, Starts())
        self._settings = settings
        ranges = (entry for entry in listed(settings.starts) if isinstance(entry, Starts))
        self._samplers = {starts: StartSampler(settings, starts) for starts in ranges}

    def draw(self, all_players: Array, games: Array, indices: Array) -> None:
        games["rng"][indices] += STRIDE
        generators = map(np.random.default_rng, games["rng"][indices].tolist())
        picks = dict(zip(indices.tolist(), map(self._pick, generators), strict=True))
        for starts, sampler in self._samplers.items():
            sampler.draw(
                all_players, games, np.array([g for g in picks if picks[g] == starts], np.int64)
            )
        if given := {g: pick for g, pick in picks.items() if isinstance(pick, Scenario)}:
            players, chosen = players_of(list(given.values())), np.array(list(given))
            check_fit(self._settings, players, self._source)
            warn_of_long_steps(self._settings._rules, players["speed"][:, : self._n_pursuers].max())
            all_players[chosen] = players
            self.solve(all_players, chosen)

    @cached_property
    def _source(self) -> str:
        starts = self._settings.starts
        return f"A start from {name_of(starts)}" if callable(starts) else "One of the starts"

    def _pick(self, rng: np.random.Generator) -> Scenario | Starts:
        starts = self._settings.starts
        if not callable(starts):
            return listed(starts)[rng.integers(len(listed(starts)))]
        start = drawn_by(starts, rng)
        check_start(self._settings, start, self._source)
        return start
