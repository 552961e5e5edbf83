"""One thread's share of a batch: a step of its games, and their results."""

from typing import NamedTuple

import numpy as np

from bddg_env._compiler import inlined, shaped
from bddg_env._records import Rules, is_over
from bddg_env._support import Array
from bddg_env.core._results import Results, report
from bddg_env.core._step import step
from bddg_env.core.speed._layouts import Layout, laid_out
from bddg_env.core.speed._restarts import Restarts, try_restart
from bddg_env.limits import LimitState, keep_past, observe_through, reset_limit_state


class Share(NamedTuple):
    """The games from `first` to before `stop`, which one thread steps."""

    first: int
    stop: int
    restarts: Restarts


class Job(NamedTuple):
    """All that one thread needs for its share of a step. The arrays hold the whole batch."""

    share: Share
    limit_state: LimitState | None
    all_players: Array
    games: Array
    progress: Array
    rules: Rules
    actions: Array  # without rows, if only the results are wanted
    out: Results


@inlined
def run_share(layout: Layout, job: Job) -> None:
    """Step a share of the games if there are actions, and fill in their results."""
    share, limit_state, games, out = job.share, job.limit_state, job.games, job.out
    all_players, rules = laid_out(layout, job.all_players, job.rules)
    progress = shaped(job.progress, (len(games), layout.progress_width))
    actions = shaped(job.actions, (len(job.actions), all_players.shape[1], layout.action_width))
    rows = shaped(out.observations, (len(games), layout.n_observers, layout.n_features))
    attempts, first_observer = share.restarts.attempts, layout.first_observer
    # Unsigned indices spare each access the test for counting from the end.
    indices = range(np.uintp(share.first), np.uintp(share.stop))
    for g in indices:
        out.stood_still[g] = len(actions) > 0 and is_over(games[g])
    if len(actions):
        step(all_players, games, progress, limit_state, actions, rules, indices)
    for g in indices:
        if out.stood_still[g]:
            attempts = try_restart(all_players[g], games[g], rules, share.restarts, attempts)
            out.stood_still[g] = is_over(games[g])
            if not out.stood_still[g]:
                keep_past(limit_state, g, all_players[g])  # to stay in step with the other games
                reset_limit_state(limit_state, g, all_players[g], games[g], rules)
        report(layout, all_players[g], games[g], progress[g], rules, out, g)
    for g in indices:
        observe_through(limit_state, g, all_players[g], games[g], rules, first_observer, rows[g])
