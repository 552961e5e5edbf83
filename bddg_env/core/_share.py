"""One thread's share of a batch: a step of its games, and their results."""

from collections.abc import Callable
from typing import NamedTuple

from bddg_env._compiler import shaped
from bddg_env._records import Rules, game_indices, is_over
from bddg_env._support import Array
from bddg_env.core._results import Results, report
from bddg_env.core._step import step
from bddg_env.core.speed._layouts import Layout, known, laid_out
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
    may_restart: bool
    out: Results


def share_runner(constants: Layout | None) -> Callable[[Layout, Job], None]:
    def run_share(given: Layout, job: Job) -> None:
        """Step a share of the games if there are actions, and fill in their results."""
        layout = known(constants, given)
        share, limit_state, games, out = job.share, job.limit_state, job.games, job.out
        all_players, rules = laid_out(layout, job.all_players, job.rules)
        progress = shaped(job.progress, (len(games), layout.progress_width))
        actions = shaped(job.actions, (len(job.actions), all_players.shape[1], layout.action_width))
        rows = shaped(out.observations, (len(games), layout.n_observers, layout.n_features))
        attempts, first = share.restarts.attempts * job.may_restart, layout.first_observer
        indices = game_indices(share.first, share.stop)
        for g in indices:
            out.stood_still[g] = len(actions) > 0 and is_over(games[g])
        if len(actions):
            step(all_players, games, progress, limit_state, actions, rules, indices)
        for g in indices:
            players, game = all_players[g], games[g]
            if out.stood_still[g]:
                attempts = try_restart(players, game, rules, share.restarts, attempts)
                out.stood_still[g] = is_over(game)
                if not out.stood_still[g]:
                    keep_past(limit_state, g, players)  # to stay in step with the other games
                    reset_limit_state(limit_state, g, players, game, rules)
            report(layout, players, game, progress[g], rules, out, g)
        for g in indices:
            observe_through(limit_state, g, all_players[g], games[g], rules, first, rows[g])

    return run_share
