"""Steps a batch of games with autoreset, on one thread or several."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from bddg_env import _legacy
from bddg_env._compiler import entry_point
from bddg_env._support import Array, one_of, run_side_by_side, whole_number
from bddg_env.core._functions import Functions
from bddg_env.core._games import Games
from bddg_env.core._results import INFO_KEYS, Results, empty_results
from bddg_env.core._share import Job, Share, share_runner
from bddg_env.core.speed._layouts import kernel_for, layout_of
from bddg_env.core.speed._restarts import new_restarts

MAX_THREADS = 256
_MANY_GAMES = 128  # from here on it pays to compile for the team sizes
_LEAST_SHARE = 2048  # games. Fewer take less time than it takes to start a thread
_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}
_ARGUMENTS = ("_games", "mode", "num_threads", "_agents")  # all that a pickle keeps of a runner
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
        self._kernel = kernel_for(share_runner, self._layout, len(games) >= _MANY_GAMES)
        self.use_threads(num_threads)
        _keep_freed_memory(len(games) * self._layout.n_features * len(games.settings.agents))

    def use_threads(self, count: int) -> None:
        self.num_threads = whole_number("num_threads", count, 1, MAX_THREADS)
        self._shares_are_for: object = None

    def step(self, actions: Array) -> tuple[Results, Endings | None]:
        """Play checked actions of shape (games, agents, width)."""
        out = self._play(actions, may_restart=True)
        return out, self._autoreset(out)

    def step_with(self, functions: Functions, actions: Array) -> tuple[Results, Endings | None]:
        """`step` with a user's functions, which see every game's last state before it is reset."""
        games = self._games
        with games._undone_on_error() as before:
            out = self._play(actions, may_restart=not functions.reward)
            if functions.reward:
                out.rewards[:] = functions.rewards(before, games)[:, self._agents]
            is_replacing = self.mode is AutoresetMode.SAME_STEP and not games.running.all()
            last = self.shown_by(functions, out).observations.copy() if is_replacing else None
            if (endings := self._autoreset(out)) and last is not None:
                ended = endings.indices
                final = endings.results._replace(
                    observations=last[ended], rewards=out.rewards[ended]
                )
                endings = Endings(ended, final)
            return self.shown_by(functions, out), endings

    def shown_by(self, functions: Functions | None, out: Results) -> Results:
        """These results of the present games, with the user's observations if there are any."""
        if not (functions and functions.observation):
            return out
        rows = functions.observations(self._games)[:, self._agents]
        return out._replace(observations=np.ascontiguousarray(rows))

    def _play(self, actions: Array, may_restart: bool) -> Results:
        """The games that the kernel does not restart are left for `_autoreset`."""
        games = self._games
        if not games._steps_apart:
            return self.results(games, actions, may_restart)
        stood_still = ~games.running
        games._step(actions)
        return self.results(games)._replace(stood_still=stood_still)

    def _autoreset(self, out: Results) -> Endings | None:
        games = self._games
        if self.mode is AutoresetMode.NEXT_STEP and len(due := out.stood_still.nonzero()[0]):
            self._restart(due, out)
            out.terminated[due] = out.truncated[due] = False
        elif self.mode is AutoresetMode.SAME_STEP and len(due := np.flatnonzero(~games.running)):
            endings = Endings(due, self.results(games._take(due)))
            self._restart(due, out)
            return endings
        return None

    def _restart(self, indices: Array, out: Results) -> None:
        """Show new episodes in these rows, beside the rewards and flags of the step."""
        self._games._restart(indices)
        fresh = self.results(self._games._take(indices))
        for name in ("observations", "active", "outcomes", "finished", *INFO_KEYS):
            getattr(out, name)[indices] = getattr(fresh, name)

    def results(
        self, games: Games, actions: Array = _NO_ACTIONS, may_restart: bool = False
    ) -> Results:
        """Of these games, after a step if there are actions."""
        size, shares, limit_state = len(games._games), self._current_shares(), games._limit_state
        if games is not self._games:  # the few that have just ended or restarted
            shares = [shares[0]._replace(stop=size)]
        out = empty_results(self._layout, size)
        job = Job(
            shares[0],
            limit_state,
            games._players,
            games._games,
            games._progress,
            games._rules,
            actions,
            may_restart,
            out,
        )
        run = entry_point(self._kernel, (actions.dtype, games._kernel_variant), (self._layout, job))
        if len(shares) == 1:
            run(self._layout, job)
        else:
            jobs = [
                job._replace(share=share, limit_state=limit_state and limit_state.shared())
                for share in shares
            ]
            run_side_by_side([partial(run, self._layout, own) for own in jobs])
        return out

    def _current_shares(self) -> list[Share]:
        """One for each thread, made anew when the starts have changed."""
        games, sampler = self._games, self._games._sampler
        # The sampler itself must find the first start, since only until then may it give up.
        restarts = self.mode is AutoresetMode.NEXT_STEP and sampler.has_succeeded
        if self._shares_are_for != (sampler, restarts):
            count = min(self.num_threads, max(len(games) // _LEAST_SHARE, 1))
            self._shares = [
                Share(first, stop, new_restarts(games.settings, sampler, restarts))
                for first, stop in pairwise(len(games) * k // count for k in range(count + 1))
            ]
            self._shares_are_for = sampler, restarts
        return self._shares

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _legacy.upgrade_runner(state)
        Runner.__init__(self, *(state[name] for name in _ARGUMENTS))


def _keep_freed_memory(n_features: int) -> None:
    """Else glibc may return each step's arrays to the system, and the next step faults them in.

    It keeps twice the largest block that has been freed, if that is under 32 MiB: see mallopt(3).
    """
    np.empty(min(16 * n_features, 31 * 2**20), np.uint8)  # four times the observations


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in [*AutoresetMode, *(member.value for member in AutoresetMode)]:
        return AutoresetMode(mode)
    return _MODES[one_of("autoreset_mode", str(mode).replace("_", "-"), _MODES)]
