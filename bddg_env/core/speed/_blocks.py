"""A step of many games and its results, in blocks that stay in the processor's cache."""

from typing import NamedTuple

import numpy as np

from bddg_env._compiler import finish_streams, inlined, shaped
from bddg_env._records import Rules, is_over
from bddg_env._support import Array, all_finite
from bddg_env.core._results import Results, report
from bddg_env.core._step import step
from bddg_env.core.speed._layouts import Layout, laid_out
from bddg_env.core.speed._restarts import Restarts, try_restart
from bddg_env.core.speed._sharing import LEADER, announce, claim, finish, may_begin
from bddg_env.core.speed._streaming import stream
from bddg_env.limits import Stage, begin_stage, keep_past, observe_through

BLOCK = 128  # games


class Worker(NamedTuple):
    """What one thread has for itself."""

    thread: int
    restarts: Restarts
    draft: Array  # from `new_draft`


@inlined
def run_blocks(
    layout: Layout,
    worker: Worker,
    stage: Stage | None,
    tally: Array,
    teams: Array,
    games: Array,
    progress: Array,
    rules: Rules,
    actions: Array,
    out: Results,
) -> bool:
    """Step the games if there are actions, and fill in their results.

    Returns False, with every game as it was, if an action is not finite.
    """
    if worker.thread == LEADER:
        announce(tally, all_finite(actions))
    if not may_begin(tally):
        return False
    teams, rules = laid_out(layout, teams, rules)
    progress = shaped(progress, (len(games), layout.progress_width))
    actions = shaped(actions, (len(actions), teams.shape[1], layout.action_width))
    n_blocks, n_done, attempts = -(-len(games) // BLOCK), 0, worker.restarts.attempts
    index = claim(tally, worker.thread, n_blocks)
    while index < n_blocks:
        # Unsigned, so that no index is tested for counting from the end.
        block = range(np.uintp(index * BLOCK), np.uintp(min((index + 1) * BLOCK, len(games))))
        for g in block:
            out.stood_still[g] = len(actions) > 0 and is_over(games[g])
        if len(actions):
            step(teams, games, progress, stage, actions, rules, block)
        for g in block:
            if out.stood_still[g]:
                attempts = try_restart(teams[g], games[g], rules, worker.restarts, attempts)
                out.stood_still[g] = is_over(games[g])
                if not out.stood_still[g]:
                    keep_past(stage, g, teams[g])  # to stay in step with the other games
                    begin_stage(stage, g, teams[g], games[g], rules)
            report(layout, teams[g], games[g], progress[g], rules, out, g)
        _observe(layout, teams, games, stage, rules, block, worker.draft, out.observations)
        index, n_done = claim(tally, worker.thread, n_blocks), n_done + 1
    finish_streams()
    finish(tally, worker.thread, n_done, n_blocks)
    return True


@inlined
def _observe(
    layout: Layout,
    teams: Array,
    games: Array,
    stage: Stage | None,
    rules: Rules,
    block: range,
    draft: Array,
    out: Array,
) -> None:
    out = shaped(out, (len(out), layout.n_observers, layout.n_features))
    draft = shaped(draft, (len(draft), layout.n_observers, layout.n_features))
    for g in block:
        rows = draft[0] if len(draft) else out[g]
        observe_through(stage, g, teams[g], games[g], rules, layout.first_observer, rows)
        if len(draft):
            stream(rows, out[g])
