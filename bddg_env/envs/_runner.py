"""Steps a batch of games with autoreset, on one thread or several."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from bddg_env._checks import one_of, whole_number
from bddg_env._games import Games, Results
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
        threads = min(whole_number("num_threads", num_threads, 1, MAX_THREADS), len(games))
        edges = np.linspace(0, len(games), threads + 1).astype(int).tolist()
        self._spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self._workers: _Workers | None = None

    def step(self, actions: Array) -> tuple[Results, list[Endings]]:
        """Play checked actions, one row per agent."""
        games, out = self.games, self.games.empty_results(self._agents)
        actions = actions.reshape(len(games), games.n_players, -1)
        if len(self._spans) == 1:
            return out, self._play(games, actions, out, 0)
        if not self._workers or self._workers.process != os.getpid():  # a fork loses its threads
            parts = [games.part(span) for span in self._spans]
            self._workers = _Workers(os.getpid(), ThreadPoolExecutor(len(parts) - 1), parts)
        jobs = [
            (part, actions[span], out.rows(span), span.start)
            for part, span in zip(self._workers.parts, self._spans, strict=True)
        ]
        others = [self._workers.pool.submit(self._play, *job) for job in jobs[1:]]
        endings = self._play(*jobs[0])
        while not all(other.done() for other in others):
            time.sleep(0)  # a core that waits by blocking can take longer to wake than a step
        return out, endings + [ending for other in others for ending in other.result()]

    def _play(self, games: Games, actions: Array, out: Results, offset: int) -> list[Endings]:
        endings = []
        waiting = games.ended() if self.mode is AutoresetMode.NEXT_STEP else None
        games.step(actions)
        if waiting is not None and len(waiting):
            games.restart(waiting)
        games.pay(out)
        if self.mode is AutoresetMode.SAME_STEP and len(ended := games.ended()):
            endings.append(Endings(offset + ended, games.copy(ended)))
            games.restart(ended)
        games.show(out, self._agents)
        return endings

    def close(self) -> None:
        if self._workers and self._workers.process == os.getpid():
            self._workers.pool.shutdown()
        self._workers = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workers": None}


class _Workers(NamedTuple):
    process: int
    pool: ThreadPoolExecutor
    parts: list[Games]


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in [*AutoresetMode, *(member.value for member in AutoresetMode)]:
        return AutoresetMode(mode)
    return _MODES[one_of("autoreset_mode", str(mode).replace("_", "-"), _MODES)]
