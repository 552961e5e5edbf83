"""The usual reset, of a small game from random starts, inside a kernel and so on any thread."""

from typing import NamedTuple

from bddg_env._compiler import subroutine
from bddg_env._records import Record, Rules, geometry_of
from bddg_env._support import TEAMS, Array
from bddg_env.limits import assignment_would_leak
from bddg_env.rules._episodes import begin
from bddg_env.rules._starts import Draws, StartSampler, passes, place
from bddg_env.scenarios._settings import Settings
from bddg_env.scenarios._starts import Starts
from bddg_env.solver._subsets import Tables, assign_by_subsets, is_small, new_tables

_ATTEMPTS_A_GAME = 32
_CELLS_A_STEP = 2**24  # of the solver's tables: about a second, for which Ctrl-C would have to wait


class Restarts(NamedTuple):
    """One thread's means to restart games."""

    attempts: int  # in one step, for all its games
    draws: Draws
    tables: Tables


def new_restarts(settings: Settings, sampler: StartSampler, is_wanted: bool) -> Restarts:
    sizes = settings.n_pursuers, settings.n_evaders
    has_plain_ranges = isinstance(settings.starts, Starts) and not settings.starts.tight
    is_usual = isinstance(settings.assignment, str) and has_plain_ranges and not settings.carrier
    is_usual &= not any(assignment_would_leak(settings, team) for team in TEAMS)
    if is_wanted and is_usual and is_small(*sizes) and not settings.scenario:
        tables = new_tables(*sizes)
        return Restarts(_CELLS_A_STEP // tables.gains.size, sampler.draws, tables)
    return Restarts(0, sampler.draws, new_tables(1, 1))


@subroutine
def try_restart(players: Array, game: Record, rules: Rules, restarts: Restarts, left: int) -> int:
    """Returns how many of the step's attempts are left.

    After a failure `StartSampler` goes on with the game's stream, and finds the same start.
    """
    for _ in range(min(left, _ATTEMPTS_A_GAME)):
        left -= 1
        place(players, game, restarts.draws, rules.goal)
        assign_by_subsets(players, geometry_of(rules), restarts.tables)
        if passes(players, rules.n_pursuers, restarts.draws):
            begin(players, game, rules, True)
            break
    return left
