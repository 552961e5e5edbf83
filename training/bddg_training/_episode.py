"""One recorded episode, with the regret of every agent at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bddg_agents
from bddg_env import Scenario, Settings
from bddg_env._games import Games
from bddg_env._records import Array, positions
from bddg_training._evaluate import Match


@dataclass(frozen=True, eq=False)
class Episode:
    """A game from start to finish, in T steps.

    An agent's regret is the value that its action gave away, compared with the saddle-point action
    in the same state. Actions are swapped in one at a time, evaders first, so that

        score - value = evaders' regrets - pursuers' regrets + unexplained

    holds exactly. `unexplained` is how much the value moves under saddle-point actions alone:
    rounding error, unless headings are discrete or the pursuers may switch. The loss from a
    committed choice is split evenly among the pursuers who chose differently from the solver.

    Attributes:
        start: The scenario.
        value: V of the start.
        score: The final score; after a truncation, the value of the last state.
        times: (T + 1,)
        paths: (T + 1, agents, 2)
        values: (T + 1,) the value of each state.
        regrets: (T, agents); None if they were not asked for.
    """

    settings: Settings
    start: Scenario
    value: float
    score: float
    payoff: float
    breaches: int
    truncated: bool
    times: Array
    paths: Array
    values: Array
    regrets: Array | None

    @property
    def total_regrets(self) -> dict[str, float]:
        if self.regrets is None:
            raise ValueError("This episode has no regrets. Record it with regret=True.")
        return dict(zip(self.settings.agents, self.regrets.sum(axis=0).tolist(), strict=True))

    @property
    def unexplained(self) -> float:
        totals, n = list(self.total_regrets.values()), self.settings.n_pursuers
        return self.score - self.value - sum(totals[n:]) + sum(totals[:n])


def record_episode(
    pursuers: Any = "saddle-point",
    evaders: Any = "saddle-point",
    *,
    seed: int = 0,
    regret: bool = True,
    **settings: Any,
) -> Episode:
    """Play two policies, in any form that `evaluate` takes, in an environment with `settings`."""
    return record(open_match(pursuers, evaders, seed, settings), regret)


def open_match(pursuers: Any, evaders: Any, seed: int, settings: dict[str, Any]) -> Match:
    games = Games(1, Settings.from_arguments(**settings))
    games.reset(seed)
    return Match(games, pursuers, evaders, seed)


def record(
    match: Match, regret: bool, after_step: Callable[[Games], None] | None = None
) -> Episode:
    games, game = match.games, match.games.games[0]
    optimal = bddg_agents.make("saddle-point", games.settings)
    start, times, paths, values = games.scenario(0), [0.0], [], [game["start_value"]]
    paths.append(positions(games.teams[0]))
    regrets = []
    while match.running:
        actions = match.actions()
        commits = game["choosing"] and games.settings.assignment == "committed"
        if regret:
            best = optimal(games.observe()).reshape(actions.shape)
            regrets.append(_regrets(games, actions[0], best[0], commits))
        games.step(actions)
        games.appraise()
        times.append(times[-1] + (0.0 if commits else game["dt"]))
        paths.append(positions(games.teams[0]))
        values.append(game["state_value"])
        if after_step:
            after_step(games)
    return Episode(
        settings=games.settings,
        start=start,
        value=float(values[0]),
        score=float(values[-1]),
        payoff=float(game["payoff"]),
        breaches=int(game["breaches"]),
        truncated=bool(game["truncated"]),
        times=np.array(times),
        paths=np.array(paths),
        values=np.array(values),
        regrets=np.array(regrets) if regret else None,
    )


def _regrets(games: Games, played: Array, best: Array, commits: bool) -> Array:
    count, n = games.n_players, games.rules.n_pursuers
    # Copy k of the game plays the real actions of the last k agents, and the best of the others.
    is_real = np.arange(count) >= count - np.arange(count + 1)[:, None]
    trials = games.copy(np.zeros(count + 1, np.int64))
    trials.step(np.where(is_real[..., None], played, best).astype(np.float64))
    trials.appraise()
    regrets = np.diff(trials.games["state_value"])[::-1] * np.where(np.arange(count) < n, -1, 1)
    differs = trials.teams["target"][0] != trials.teams["target"][-1]
    return regrets.sum() * differs / differs.sum() if commits and differs.any() else regrets + 0.0
