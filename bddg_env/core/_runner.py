"""Steps a batch of games with autoreset, on one thread or several."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from bddg_env import features
from bddg_env._compiler import call_directly
from bddg_env._support import Array, all_finite, one_of, whole_number
from bddg_env.core._games import Games
from bddg_env.core.speed._blocks import BLOCK, Job, Results, kernels_for
from bddg_env.core.speed._restarts import Restarts, new_restarts
from bddg_env.core.speed._sharing import new_tally
from bddg_env.core.speed._streaming import new_draft
from bddg_env.rules._actions import not_finite

MAX_THREADS = 256
_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}
_NO_ACTIONS = np.empty((0, 0, 0), np.float32)
_Kit = tuple[int, Restarts, Array | None]  # what a job has for one thread alone


class Endings(NamedTuple):
    """Games that same-step autoreset has replaced, as they ended."""

    indices: Array
    results: Results


class Runner:
    """Games share nothing, their random streams included, so threads cannot change a result."""

    def __init__(
        self, games: Games, autoreset_mode: AutoresetMode | str, num_threads: int, agents: slice
    ) -> None:
        self._games, self.mode, self._agents = games, _as_mode(autoreset_mode), agents
        self._n_helpers = whole_number("num_threads", num_threads, 1, MAX_THREADS) - 1
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since a fork loses threads
        self._by_thread: tuple[object, list[_Kit]] = None, []

    def results(self, games: Games) -> Results:
        """The info and observations as they stand. Rewards and flags are left unset."""
        out = self._empty_results(games)
        self._run(games, np.zeros(1, np.int64), len(games), out)
        return out

    def step(self, actions: Array) -> tuple[Results, Endings | None]:
        """Play actions of shape (games, agents, width), which the threads check to be finite."""
        games, endings = self._games, None
        out = self._empty_results(games)
        self._run(games, np.arange(0, len(games), BLOCK), BLOCK, out, actions)
        if self.mode is AutoresetMode.DISABLED:
            return out, None
        is_same_step = self.mode is AutoresetMode.SAME_STEP
        if len(due := games._ended() if is_same_step else out.stood_still.nonzero()[0]):
            if is_same_step:
                endings = Endings(due, self.results(games._take(due)))
            else:
                out.terminated[due] = out.truncated[due] = False
            games._restart(due)
            self._run(games, due, 1, out)
        return out, endings

    def _run(
        self, games: Games, starts: Array, length: int, out: Results, actions: Array = _NO_ACTIONS
    ) -> None:
        """Fill in the results of some blocks, after a step if there are actions."""
        steps = pays = actions is not _NO_ACTIONS
        if steps and games._solves_every_step:  # the solver cannot run inside a kernel
            if not all_finite(actions):
                raise not_finite("actions")
            out.stood_still[:] = ~games.running
            games._step(actions)
            steps = False
        n_threads, faults = 1 + self._n_helpers * pays, np.zeros(1, np.int64)
        tallies = new_tally(n_threads), new_tally(n_threads)
        shared = starts, length, *tallies, faults, steps, pays, self._agents.start, games._progress
        own, *others = [Job(*shared, *kit) for kit in self._kits()[:n_threads]]
        kernel = kernels_for(games._teams, out.active.shape[1], games._rules).run
        variant = actions.dtype, own.draft is None
        arguments = kernel, variant, games._teams, games._games, actions, games._rules
        helpers = [self._pool().submit(call_directly, *arguments, job, out) for job in others]
        call_directly(*arguments, own, out)
        for helper in helpers:  # one that held on to `out` would keep its memory from being reused
            if not helper.cancel():
                helper.result()
        if faults[0]:
            raise not_finite("actions")
        if pays:
            out.progress[:] = games._progress

    def _kits(self) -> list[_Kit]:
        """One for each thread, made anew when the starts have changed."""
        settings, sampler = self._games.settings, self._games._sampler
        # The sampler itself must find the first start, since only until then may it give up.
        is_wanted = self.mode is AutoresetMode.NEXT_STEP and sampler.has_succeeded
        if self._by_thread[0] != (sampler, is_wanted):
            made = [
                (
                    thread,
                    new_restarts(settings, sampler, is_wanted),
                    new_draft(*self._shape(self._games)),
                )
                for thread in range(1 + self._n_helpers)
            ]
            self._by_thread = (sampler, is_wanted), made
        return self._by_thread[1]

    def _shape(self, games: Games) -> tuple[int, int, int]:
        """Of the observations."""
        size, n_players = games._teams.shape
        return size, self._agents.stop - self._agents.start, features.size(n_players)

    def _empty_results(self, games: Games) -> Results:
        size, shape, observations = len(games), games._teams.shape, self._shape(games)
        return Results(
            observations=np.empty(observations, np.float32),
            rewards=np.empty(shape),
            terminated=np.empty(shape, bool),
            truncated=np.empty(shape, bool),
            value=np.empty(size),
            payoff=np.empty(size),
            score=np.empty(size),
            breaches=np.empty(size, np.int64),
            outcomes=np.empty((size, games.settings.n_evaders)),
            progress=games._progress.copy(),
            finished=np.empty(size, bool),
            stood_still=np.empty(size, bool),
            active=np.empty(observations[:2], bool),
        )

    def _pool(self) -> ThreadPoolExecutor:
        if os.getpid() not in self._pools:
            self._pools[os.getpid()] = ThreadPoolExecutor(self._n_helpers)
        return self._pools[os.getpid()]

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copied kits would not be set apart, and an older pickle's have another form.
        vars(self).update(state, _by_thread=(None, []))


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in [*AutoresetMode, *(member.value for member in AutoresetMode)]:
        return AutoresetMode(mode)
    return _MODES[one_of("autoreset_mode", str(mode).replace("_", "-"), _MODES)]
