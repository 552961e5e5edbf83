"""What the adapters have in common."""

from typing import Any

import numpy as np

from bddg_env._compiler import entry_point
from bddg_env._support import Array
from bddg_env.core._functions import Functions
from bddg_env.core._games import NotRunningError
from bddg_env.core.speed._saddle_point import SaddlePoint
from bddg_env.core.speed._single import Outcome, run_single
from bddg_env.drawing._viewer import FPS, Viewer
from bddg_env.envs._attributes import HasSettings
from bddg_env.envs._opponent import HasOpponent
from bddg_env.rules._spaces import state_space
from bddg_env.scenarios._scenario import Scenario

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": FPS}


class SingleGame(HasOpponent):
    """An environment that plays one game, and shows its state."""

    _saddle_point: SaddlePoint | None = None  # the opponent, where a kernel can play it directly
    _own_rewards: list[float] | None = None  # the learner's agents', from a reward function

    def __init__(self, render_mode: str | None, settings: dict[str, Any]) -> None:
        self.render_mode = render_mode
        self._make_games(1, **settings)
        self._viewer = Viewer()
        self._n_players = n_players = len(self.settings.agents)
        self.state_space = state_space(n_players)
        self._actions = np.zeros((1, n_players, self._games.action_format.width))
        self._active = np.zeros(n_players, bool)
        self._outcomes, self._is_running = np.zeros(self.settings.n_evaders), False
        self._own, self._n_features = slice(0, n_players), self.settings.observation_size

    @HasSettings.scenario.getter
    def scenario(self) -> Scenario:
        """The current positions."""
        return self._games.scenario(0)

    @HasSettings.assignment.getter
    def assignment(self) -> Array:
        """The assignment in force: each pursuer's evader, or -1."""
        self._games._require_started("reading the assignment")
        return self._games.assignments[0]

    @HasSettings.dt.getter
    def dt(self) -> float | None:
        """This episode's step length. A default one is not known before the first reset."""
        return float(self._games.dt[0]) or self.settings.dt

    @HasSettings.max_cycles.getter
    def max_cycles(self) -> int | None:
        """This episode's step limit. A default one is not known before the first reset."""
        return self.settings.max_cycles or int(self._games.step_limit[0]) or None

    def state(self) -> Array:
        """(features,): the whole game, for a central critic."""
        return self._games.states()[0]

    def render(self, mode: str | None = None) -> Any:
        """A frame in "rgb_array" mode. `mode` is ignored; it is there because RLlib passes one."""
        return self._viewer.render(self._games, 0, self.render_mode)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of an episode."""
        super().set_opponent(opponent)
        self._find_saddle_point()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._saddle_point:  # made anew, so that no two copies share its scratch arrays
            self._find_saddle_point()

    def _find_saddle_point(self) -> None:
        games, opposing, self._saddle_point = self._games, self._opposing, None
        if opposing.is_saddle_point and self.settings.can_stand_still:
            self._actions_by_side = self._actions[0, self._own], self._actions[:, opposing.agents]
            self._saddle_point = SaddlePoint(
                games.settings, games._players.shape, opposing.agents.start
            )

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        """The figures that concern the whole game."""
        _, _, _, value, payoff, score, breaches = outcome
        info = {
            "value": value,
            "payoff": payoff,
            "score": score,
            "breaches": breaches,
            "outcomes": tuple(self._outcomes.tolist()),
        }
        if progress := self._games._progress.tolist()[0]:
            info["progress"] = tuple(progress)
        return info

    def _require_running(self) -> None:
        if not self._is_running:
            self._games._require_started("step()")
            raise NotRunningError("The episode is over. Call reset() before the next step().")

    def _act(self, own: Array) -> None:
        """Fill in `_actions`, from the learner's checked ones."""
        if self._saddle_point:
            games, (ours, theirs) = self._games, self._actions_by_side
            ours[:] = own
            self._saddle_point.write(games._players, games._games, theirs)
        else:
            self._actions[...] = self._with_opponents(own) if self._opposing else own

    def _play(self, steps: bool) -> tuple[Array, Outcome]:
        """The learner's observations and the outcome, after a step with `_actions` if asked."""
        played = self._play_with(self._functions, steps) if self._functions else self._run(steps)
        self._is_running = not played[1][1]
        if self._render_mode:
            self._viewer.follow(self._games, 0)
            if self.render_mode == "human":
                self.render()
        return played

    def _play_with(self, functions: Functions, steps: bool) -> tuple[Array, Outcome]:
        if not (functions.reward or functions.observation):  # only a reset draws a start
            return self._run(steps)
        with self._games._undone_on_error() as before:
            observations, outcome = self._run(steps)
            if steps and functions.reward:
                self._own_rewards = functions.rewards(before, self._games)[0, self._own].tolist()
            if functions.observation:
                observations = functions.observations(self._games)[0, self._own]
        return observations, outcome

    def _run(self, steps: bool) -> tuple[Array, Outcome]:
        games, own = self._games, self._own
        if steps and games._steps_apart:  # the solver cannot run inside a kernel
            games._step(self._actions)
            steps = False
        observations = np.empty((own.stop - own.start, self._n_features), np.float32)
        job = (
            games._players,
            games._games,
            games._progress,
            games._limit_state,
            self._actions,
            games._rules,
            steps,
            own.start,
            observations,
            self._active,
            self._outcomes,
        )
        return observations, entry_point(run_single, games._kernel_variant, job)(*job)
