"""Steps a batch of games with autoreset, on one thread or several."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from gymnasium.vector import AutoresetMode

from bddg_env._checks import one_of, whole_number
from bddg_env._games import Games, Helper
from bddg_env._pipeline import Results
from bddg_env._records import Array

MAX_THREADS = 256
_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}


class Endings(NamedTuple):
    """Games that same-step autoreset has replaced, as they ended."""

    indices: Array
    games: Games


class Runner:
    """Games share nothing, their random streams included, so threads cannot change a result."""

    def __init__(
        self,
        games: Games,
        autoreset_mode: AutoresetMode | str,
        num_threads: int = 1,
        agents: slice | None = None,
    ) -> None:
        self.games, self.mode, self._agents = games, _as_mode(autoreset_mode), agents
        self._n_helpers = whole_number("num_threads", num_threads, 1, MAX_THREADS) - 1
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since a fork loses threads

    def step(self, actions: Array) -> tuple[Results, Endings | None]:
        """Play checked actions, one row per agent."""
        games, endings = self.games, None
        due = games.ended() if self.mode is AutoresetMode.NEXT_STEP else None
        actions = actions.reshape(len(games), games.n_players, -1)
        out = games.play(actions, self._agents, self._helpers())
        if self.mode is AutoresetMode.SAME_STEP:
            due = games.ended()
        if due is not None and len(due):
            if self.mode is AutoresetMode.SAME_STEP:
                endings = Endings(due, games.copy(due))
            else:
                out.terminated[due] = out.truncated[due] = False
            games.restart(due)
            games.show_again(due, out, self._agents)
        return out, endings

    def _helpers(self) -> list[Helper]:
        if not self._n_helpers:
            return []
        if os.getpid() not in self._pools:
            self._pools[os.getpid()] = ThreadPoolExecutor(self._n_helpers)
        return [self._pools[os.getpid()].submit] * self._n_helpers

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in [*AutoresetMode, *(member.value for member in AutoresetMode)]:
        return AutoresetMode(mode)
    return _MODES[one_of("autoreset_mode", str(mode).replace("_", "-"), _MODES)]
