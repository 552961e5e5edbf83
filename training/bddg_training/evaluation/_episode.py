"""One recorded episode, with the regret of every agent at every step."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bddg_env import Games, Scenario, Settings
from bddg_env._support import TEAMS, Array, advance, progress_bar
from bddg_training.evaluation._blame import Blame, blame_of
from bddg_training.evaluation._exactness import EXACT, value_of_start_is
from bddg_training.evaluation._ledger import Bookkeeper
from bddg_training.evaluation._match import Match, share_played
from bddg_training.evaluation._regret import SCORE
from bddg_training.evaluation._wording import counted


@dataclass(frozen=True, eq=False)
class Episode:
    """A game from start to finish, in T steps.

    An agent's regret is the value that its action gave away, compared with the saddle-point action
    in the same state. Actions are swapped in one at a time, evaders first, so that

        score - value = evaders' regrets - pursuers' regrets + unexplained

    holds exactly. `unexplained` is how much the value moves under saddle-point actions alone:
    rounding error, unless headings are discrete, motion is limited or the pursuers may switch. The
    loss from a committed choice is split evenly among those who chose otherwise than the solver.

    That action is the true game's, so under limits on sensing even the best play may have regret.
    Under a limit on motion, an action is judged by the move that it asks for. What the agent gives
    away by moving otherwise is its limit cost, and is a part of `unexplained`.

    Attributes:
        settings: The rules that it was played under.
        start: The scenario.
        value: V of the start.
        score: The final score; after a truncation, the value of the last state.
        payoff, breaches, truncated: As in `Games`, after the last step.
        times: (T + 1,)
        paths: (T + 1, agents, 2)
        values: (T + 1,) the value of each state.
        regrets: (T, agents); None if they were not asked for.
        value_is: Whether V is "exact" or a bound, as in `Evaluation`.
        beliefs: For each team with limits on sensing, (T + 1, agents, 2) from `Games.beliefs`.
            Without a shared view, each of its agents has them in the team's place.
        messages: (T, agents, message size) what each sent in each step; None without messages.
        limit_costs: (T, agents); 0 without a limit on motion. This and the rest come with regrets.
        targets: (T, pursuers) the evader that each has chosen or was given; -1 for none.
        solver_targets: The same, but where pursuers choose, as the solver would have.
        blame: For each team, the `agent` and `step` that lost its `loss`, and a `verdict` in words.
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
    value_is: str | None = None
    beliefs: dict[str, Array] | None = None
    limit_costs: Array | None = None
    targets: Array | None = None
    solver_targets: Array | None = None
    blame: dict[str, Blame] | None = None
    messages: Array | None = None

    def __repr__(self) -> str:
        figures = f"score {self.score:.6f} against V = {self.value:.6f}"
        breaches = counted(self.breaches, "breach", "breaches")
        bound = f"; V is {self.value_is}" * (self.value_is not in (EXACT, None))
        return f"<Episode of {counted(len(self.times) - 1, 'step')}: {figures}, {breaches}{bound}>"

    @property
    def total_regrets(self) -> dict[str, float]:
        """Each agent's regret over the whole episode, by its name."""
        if self.regrets is None:
            raise ValueError("This episode has no regrets. Record it with regret=True.")
        return dict(zip(self.settings.agents, self.regrets.sum(axis=0).tolist(), strict=True))

    @property
    def unexplained(self) -> float:
        """The part of score - value that is nobody's regret."""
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
    return record(*open_match(pursuers, evaders, seed, settings), regret)


def open_match(
    pursuers: Any, evaders: Any, seed: int, settings: dict[str, Any]
) -> tuple[Match, Games]:
    games = Games(1, Settings.from_arguments(**settings))
    games.reset(seed)
    return Match(games.settings, pursuers, evaders, seed), games


def record(
    match: Match, games: Games, regret: bool, after_step: Callable[[Games], None] | None = None
) -> Episode:
    start, count = games.scenario(0), len(games.settings.agents)
    value_is = value_of_start_is(games)
    # Flat, since an array for each of millions of steps would weigh many times its numbers.
    times, values = array("d", [0.0]), array("d", games.start_value)
    paths, bookkeeper = array("d", games.positions.tobytes()), Bookkeeper(games) if regret else None
    limited = [team for team in TEAMS if games.settings.limits(team).on_sensing]
    viewers = [viewer for team in limited for viewer in games.settings.viewers(team)]
    beliefs = {viewer: array("d", games.beliefs(viewer).tobytes()) for viewer in viewers}
    messages, size = array("f"), games.settings.message_size
    with progress_bar("Playing", 1) as bar:
        for actions in match.turns(games):
            elapsed, before = 0.0 if games.waiting[0] else games.dt[0], games.positions
            if bookkeeper:
                bookkeeper.note_step(actions[0])
            games.step(actions.astype(float))  # as the regrets do, so one kernel serves both
            if games.settings.hand_over and games.terminated[0]:  # the rest is played at once
                elapsed = (np.linalg.norm(games.positions - before, axis=2) / games.speeds).max()
            times.append(times[-1] + elapsed)
            paths.frombytes(games.positions.tobytes())
            for viewer, shown in beliefs.items():
                shown.frombytes(games.beliefs(viewer).tobytes())
            messages.frombytes(games.messages.tobytes())
            values.extend(games.values())
            advance(bar, share_played(games))
            if after_step:
                after_step(games)
    episode = Episode(
        settings=games.settings,
        start=start,
        value=values[0],
        score=values[-1],
        payoff=float(games.payoff[0]),
        breaches=int(games.breaches[0]),
        truncated=bool(games.truncated[0]),
        times=np.asarray(times),
        paths=np.asarray(paths).reshape(-1, count, 2),
        values=np.asarray(values),
        regrets=None,
        value_is=value_is,
        beliefs={t: np.asarray(b).reshape(-1, count, 2) for t, b in beliefs.items()} or None,
        messages=np.asarray(messages).reshape(-1, count, size) if size else None,
    )
    if not bookkeeper:
        return episode
    ledger = bookkeeper.close()
    return replace(
        episode,
        regrets=ledger.regrets[:, SCORE].copy(),
        limit_costs=ledger.limit_costs[:, SCORE].copy(),
        targets=ledger.targets,
        solver_targets=ledger.solver_targets,
        blame={team: blame_of(ledger, team) for team in TEAMS},
    )
