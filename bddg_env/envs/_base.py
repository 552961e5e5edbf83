"""What the adapters have in common."""

from typing import Any

import numpy as np

from bddg_env._games import Games
from bddg_env._observations import state_space
from bddg_env._records import Array
from bddg_env._scenario import Scenario
from bddg_env._settings import Settings
from bddg_env._single import Outcome, play_single
from bddg_env.drawing._viewer import Viewer, checked_render_mode

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 20}


class SingleGame:
    """An environment that plays one game, and shows its state."""

    def __init__(self, render_mode: str | None, settings: dict[str, Any]) -> None:
        self.render_mode = checked_render_mode(render_mode, METADATA["render_modes"])
        self._games = Games(1, Settings.from_arguments(**settings))
        self._viewer = Viewer(METADATA["render_fps"])
        self.state_space = state_space(self._games.n_players)
        self._plain_rules = tuple(self._games.rules)
        self._actions = np.zeros((1, self._games.n_players, self._games.action_format.width))
        self._active = np.zeros((1, self._games.n_players), bool)
        self._observations_shape = (self._games.n_players, self._games.observation_size)

    @property
    def settings(self) -> Settings:
        return self._games.settings

    @property
    def scenario(self) -> Scenario:
        """The current positions."""
        return self._games.scenario(0)

    @property
    def assignment(self) -> Array:
        """The assignment in force: each pursuer's evader, or -1."""
        return self._games.assignments()[0]

    @property
    def capture_radius(self) -> float:
        return self.settings.capture_radius

    @property
    def dt(self) -> float | None:
        """This episode's step length. A default one is not known before the first reset."""
        return float(self._games.games["dt"][0]) or self.settings.dt

    @property
    def max_cycles(self) -> int | None:
        """This episode's step limit. A default one is not known before the first reset."""
        return self.settings.max_cycles or int(self._games.games["step_limit"][0]) or None

    @max_cycles.setter
    def max_cycles(self, max_cycles: int) -> None:
        self._games.set_max_cycles(max_cycles)

    def state(self) -> Array:
        """The whole game, for a central critic."""
        return self._games.states()[0]

    def render(self, mode: str | None = None) -> Any:
        """A frame in "rgb_array" mode. `mode` is ignored; it is there because RLlib passes one."""
        return self._viewer.render(self._games, 0, self.render_mode)

    def close(self) -> None:
        self._viewer.close()

    def _play(self, actions: Array | None) -> tuple[Array, Outcome]:
        """Everyone's observations and the outcome, after these checked actions if there are any."""
        games, move = self._games, actions is not None
        if move:
            self._actions[0] = actions
            if games.needs_solver_to_step:
                games.step(self._actions)
                move = False
        observations = np.empty(self._observations_shape, np.float32)
        outcome = play_single(
            games.teams,
            games.games,
            self._actions,
            self._plain_rules,
            move,
            observations,
            self._active,
        )
        if self.render_mode:
            self._viewer.follow(games, 0)
            if self.render_mode == "human":
                self.render()
        return observations, outcome
