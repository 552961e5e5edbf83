"""The usual reset, of a small game from random starts, inside a kernel and so on any thread."""

from typing import NamedTuple

from bddg_env._compiler import kernel
from bddg_env._records import Record, Rules
from bddg_env._support import Array
from bddg_env.core.speed._sharing import set_apart
from bddg_env.rules._episodes import begin
from bddg_env.rules._starts import Draws, StartSampler, passes, place
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._subsets import Tables, assign_by_subsets, is_small, new_tables

_ATTEMPTS = 32


class Restarts(NamedTuple):
    """One thread's means to restart games."""

    attempts: int
    draws: Draws
    tables: Tables


def new_restarts(settings: Settings, sampler: StartSampler, is_wanted: bool) -> Restarts:
    sizes = settings.n_pursuers, settings.n_evaders
    is_usual = isinstance(settings.assignment, str) and not settings.starts.tight
    if is_wanted and is_usual and is_small(*sizes) and not settings.scenario:
        return Restarts(_ATTEMPTS, sampler.draws, Tables(*map(set_apart, new_tables(*sizes))))
    return Restarts(0, sampler.draws, new_tables(1, 1))


@kernel
def try_restart(players: Array, game: Record, rules: Rules, restarts: Restarts) -> bool:
    """After a failure `StartSampler` goes on with the game's stream, and finds the same start."""
    for _ in range(restarts.attempts):
        place(players, game, restarts.draws.ranges)
        assign_by_subsets(players, rules.radius, restarts.tables)
        if passes(players, rules.n_pursuers, restarts.draws):
            begin(players, game, rules, True)
            return True
    return False
