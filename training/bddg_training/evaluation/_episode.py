"""One recorded episode, with the regret of every agent at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bddg_env import Games, Scenario, Settings
from bddg_env._support import Array
from bddg_training.evaluation._match import Match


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
    games = match.games
    start, times, paths, values = (
        games.scenario(0),
        [0.0],
        [games.positions[0]],
        [games.start_value[0]],
    )
    regrets = []
    while match.running:
        actions = match.actions()
        commits = games.choosing[0] and games.settings.assignment == "committed"
        if regret:
            regrets.append(_regrets(games, actions[0], commits))
        games.step(actions)
        times.append(times[-1] + (0.0 if commits else games.dt[0]))
        paths.append(games.positions[0])
        values.append(games.values()[0])
        if after_step:
            after_step(games)
    return Episode(
        settings=games.settings,
        start=start,
        value=float(values[0]),
        score=float(values[-1]),
        payoff=float(games.payoff[0]),
        breaches=int(games.breaches[0]),
        truncated=bool(games.truncated[0]),
        times=np.array(times),
        paths=np.array(paths),
        values=np.array(values),
        regrets=np.array(regrets) if regret else None,
    )


def _regrets(games: Games, played: Array, commits: bool) -> Array:
    count, n = len(played), games.settings.n_pursuers
    # Branch k plays the real actions of the last k agents, and the best of the others.
    actions = games.optimal_actions().astype(np.float64).repeat(count + 1, axis=0)
    branches, agents = np.nonzero(np.arange(count) >= count - np.arange(count + 1)[:, None])
    actions[branches, agents] = played[agents]
    trials = games.branch(np.zeros(count + 1, np.int64))
    trials.step(actions)
    regrets = np.diff(trials.values())[::-1] * np.where(np.arange(count) < n, -1, 1)
    differs = np.pad(trials.assignments[0] != trials.assignments[-1], (0, count - n))
    return regrets.sum() * differs / differs.sum() if commits and differs.any() else regrets + 0.0
