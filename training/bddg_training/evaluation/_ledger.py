"""What was won and lost in each step of one episode, and by whom."""

from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bddg_env import Games, Settings
from bddg_env._support import TEAMS, Array
from bddg_training.evaluation._regret import (
    limit_costs_of,
    lone_choice_costs,
    motion_limits,
    regrets_of,
)
from bddg_training.evaluation._stakes import Stakes, Standing


class Ledger(NamedTuple):
    """An episode of T steps. What is said of a state holds if both teams play optimally from it.

    Attributes:
        stakes: Each team's.
        losses: For each team, (T + 1,) the loss that the shortfall would charge in each state.
        payoffs: (T + 1, evaders) each evader's part of the payoff.
        breaches: (T + 1, evaders) which evaders get through.
        finished: (evaders,) which of them had finished when the episode ended.
        regrets, limit_costs: (T, 2, agents), as in _regret.py.
        targets, solver_targets: (T, pursuers) the evader that each has chosen or was given, and
            the one that the solver has for it; -1 for none.
        lone_choice_costs: (pursuers,) for a commitment, and else 0.
    """

    settings: Settings
    stakes: dict[str, float]
    losses: dict[str, Array]
    payoffs: Array
    breaches: Array
    finished: Array
    regrets: Array
    limit_costs: Array
    targets: Array
    solver_targets: Array
    lone_choice_costs: Array


class Bookkeeper:
    """Writes the ledger of one game, from its start."""

    def __init__(self, game: Games) -> None:
        self._game, self._stakes = game, {team: Stakes(game, team) for team in TEAMS}
        # Flat, since an array for each of millions of steps would weigh many times its numbers.
        self._columns = defaultdict[str, "array[float]"](lambda: array("d"))
        self._targets = self._solver_targets = game.assignments[0]
        self._lone_choice_costs = np.zeros(game.settings.n_pursuers)
        self._limits_motion = bool(motion_limits(game.settings))

    def note_step(self, played: Array) -> None:
        """To be called before the game plays these actions."""
        game = self._game
        best, state = game.optimal_actions()[0], game
        if game.settings.carrier and game.choosing[0]:
            # One draw is neither right nor wrong, so the books open where it leads.
            best, state = played, game.branch()
            state.step(played[None])
            self._stakes = {team: Stakes(state, team) for team in TEAMS}
        if game.choosing[0] and game.steps[0] >= bool(game.settings.message_size):
            self._targets, self._solver_targets = self._chosen(played), self._chosen(best)
            if game.settings.assignment == "committed":
                self._lone_choice_costs = lone_choice_costs(game, best, played)
        regrets = regrets_of(game, best, played)
        self._note_state(state)
        self._note(
            regrets=regrets,
            limit_costs=limit_costs_of(game, played) if self._limits_motion else 0 * regrets,
            targets=self._targets,
            solver_targets=self._solver_targets,
        )

    def close(self) -> Ledger:
        """To be called once, after the last step."""
        self._note_state(self._game)
        game, columns = self._game, {key: np.asarray(x) for key, x in self._columns.items()}
        n, m = game.settings.n_pursuers, game.settings.n_evaders
        standings = Standing(columns["payoff"], columns["breaches"])
        start, payoffs = np.zeros(len(standings.payoff), int), columns["payoffs"].reshape(-1, m)
        return Ledger(
            settings=game.settings,
            stakes={team: float(stakes.amounts[0]) for team, stakes in self._stakes.items()},
            losses={
                team: stakes.balances(standings, start).clip(min=0) + 0.0
                for team, stakes in self._stakes.items()
            },
            payoffs=payoffs,
            breaches=(payoffs <= 0) & (game.weights > 0),
            finished=~game.active[0, n:],
            regrets=columns["regrets"].reshape(-1, 2, n + m),
            limit_costs=columns["limit_costs"].reshape(-1, 2, n + m) + 0.0,
            targets=columns["targets"].reshape(-1, n).astype(np.int64),
            solver_targets=columns["solver_targets"].reshape(-1, n).astype(np.int64),
            lone_choice_costs=self._lone_choice_costs,
        )

    def _chosen(self, actions: Array) -> Array:
        _, targets = self._game.action_format.decode(actions)
        assert targets is not None
        return np.where(self._game.active[0], targets, -1)[: self._game.settings.n_pursuers]

    def _note_state(self, game: Games) -> None:
        standing, payoffs = Standing.of(game), game.evader_values(penalty=False)
        self._note(payoff=standing.payoff, breaches=standing.breaches, payoffs=payoffs)

    def _note(self, **rows: Array) -> None:
        for key, row in rows.items():
            self._columns[key].frombytes(row.astype(np.float64).tobytes())
