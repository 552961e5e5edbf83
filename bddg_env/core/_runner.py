"""Steps a batch of games with autoreset, on one thread or several."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from bddg_env._compiler import entry_point
from bddg_env._support import Array, all_finite, one_of, whole_number
from bddg_env.core._games import Games
from bddg_env.core._results import INFO_KEYS, Results, empty_results
from bddg_env.core.speed._blocks import BLOCK, Worker, run_blocks
from bddg_env.core.speed._helpers import Helpers
from bddg_env.core.speed._layouts import kernel_for, layout_of
from bddg_env.core.speed._restarts import new_restarts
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
        self._layout = layout_of(games.action_format, agents)
        self._kernel = kernel_for(run_blocks, self._layout, len(games) >= BLOCK)
        self.use_threads(num_threads)

    def use_threads(self, count: int) -> None:
        self.helpers = Helpers(whole_number("num_threads", count, 1, MAX_THREADS) - 1)
        self._workers: list[Worker] = []
        self._workers_are_for: object = None

    def step(self, actions: Array) -> tuple[Results, Endings | None]:
        """Play actions of shape (games, agents, width), or refuse them if one is not finite."""
        games = self._games
        if games._solves_every_step and all_finite(actions):  # the solver cannot run in a kernel
            stood_still = ~games.running
            games._step(actions)
            out = self.results(games)._replace(stood_still=stood_still)
        else:
            out = self.results(games, actions)
        if self.mode is AutoresetMode.NEXT_STEP and len(due := out.stood_still.nonzero()[0]):
            self._restart(due, out)
            out.terminated[due] = out.truncated[due] = False
        elif self.mode is AutoresetMode.SAME_STEP and len(due := games._ended()):
            endings = Endings(due, self.results(games._take(due)))
            self._restart(due, out)
            return out, endings
        return out, None

    def _restart(self, indices: Array, out: Results) -> None:
        """Show new episodes in these rows, beside the rewards and flags of the step."""
        self._games._restart(indices)
        fresh = self.results(self._games._take(indices))
        for name in ("observations", "active", "outcomes", "finished", *INFO_KEYS):
            getattr(out, name)[indices] = getattr(fresh, name)

    def results(self, games: Games, actions: Array = _NO_ACTIONS) -> Results:
        """Of these games, after a step if there are actions."""
        size = len(games._games)
        out = empty_results(self._layout, size)
        helpers = self.helpers.running() if self.helpers.count and size > BLOCK else ()
        workers, layout = self._current_workers(), self._layout
        tally = new_tally(1 + len(helpers))
        job = tally, games._teams, games._games, games._progress, games._rules, actions, out
        own = layout, (workers[0], stage := games._stage, *job)
        run = entry_point(self._kernel, (actions.dtype, games._variant), own)
        for thread, helper in enumerate(helpers, 1):
            helper.inbox.put(
                partial(run, layout, (workers[thread], stage and stage.shared(), *job))
            )
        were_finite = run(*own)
        for helper in helpers:
            helper.wait()
        if not were_finite:
            raise not_finite("actions")
        return out

    def _current_workers(self) -> list[Worker]:
        """One for each thread, made anew when the starts have changed."""
        games, sampler = self._games, self._games._sampler
        # The sampler itself must find the first start, since only until then may it give up.
        restarts = self.mode is AutoresetMode.NEXT_STEP and sampler.has_succeeded
        if self._workers_are_for != (sampler, restarts):
            self._workers = [
                Worker(
                    thread,
                    new_restarts(games.settings, sampler, restarts),
                    new_draft(len(games), self._layout),
                )
                for thread in range(1 + self.helpers.count)
            ]
            self._workers_are_for = sampler, restarts
        return self._workers

    def __getstate__(self) -> dict[str, Any]:
        kept = {"_games": self._games, "mode": self.mode, "_agents": self._agents}
        return kept | {"_n_helpers": self.helpers.count}

    def __setstate__(self, state: dict[str, Any]) -> None:
        threads = state["_n_helpers"] + 1
        Runner.__init__(self, state["_games"], state["mode"], threads, state["_agents"])


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in [*AutoresetMode, *(member.value for member in AutoresetMode)]:
        return AutoresetMode(mode)
    return _MODES[one_of("autoreset_mode", str(mode).replace("_", "-"), _MODES)]
