"""A step of many games, from actions to results, in blocks that stay in the processor's cache.

Threads that run it together claim blocks from a shared counter, so a slow one holds up no other.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from bddg_env._dynamics import advance
from bddg_env._episodes import appraise_games, pay, report
from bddg_env._intrinsics import atomic_add
from bddg_env._jit import inlined, kernel
from bddg_env._observations import observe
from bddg_env._records import SHAPED, VECTOR, Array, Rules

BLOCK = 128  # games
INFO_KEYS = ("value", "payoff", "score", "breaches")
_CLAIMED, _FINISHED = range(2)
_LEAST_GAMES_TO_UNROLL = 1024
_MOST_PLAYERS_TO_UNROLL = 8


class Results(NamedTuple):
    """What a step returns. Every array has a row per game."""

    observations: Array
    rewards: Array
    terminated: Array
    truncated: Array
    value: Array
    payoff: Array
    score: Array
    breaches: Array
    active: Array

    def info(self) -> dict[str, Array]:
        """The figures that concern a whole game."""
        return {key: getattr(self, key) for key in INFO_KEYS}


class Job(NamedTuple):
    starts: Array  # the first game of each block
    length: int  # of a block
    counters: Array  # of blocks claimed and finished, from zero
    moves: bool
    pays: bool
    first_agent: int  # the first of those who observe


@inlined
def run(teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results) -> None:
    """Work on the job until no block is left, and return once all are finished."""
    stop_agent = job.first_agent + out.observations.shape[1]
    claimed = atomic_add(job.counters, _CLAIMED, 1)
    while claimed < len(job.starts):
        block = slice(job.starts[claimed], job.starts[claimed] + job.length)
        players, states = teams[block], games[block]
        if job.moves:
            advance(players, states, actions[block], rules)
            if rules.reward == SHAPED:
                appraise_games(players, states, rules)
        if job.pays:
            pay(states, rules, out.rewards[block], out.terminated[block], out.truncated[block])
        observations, active = out.observations[block], out.active[block]
        observe(players, states, job.first_agent, stop_agent, rules, observations, active)
        report(states, out.value[block], out.payoff[block], out.score[block], out.breaches[block])
        atomic_add(job.counters, _FINISHED, 1)
        claimed = atomic_add(job.counters, _CLAIMED, 1)
    while atomic_add(job.counters, _FINISHED, 0) < len(job.starts):
        pass  # one block at most, which is over sooner than a sleeping core would wake


def pipeline_for(out: Results, rules: Rules) -> Callable[..., None]:
    """`run`; for a large batch of small teams, a version with their sizes as constants."""
    (size, n_players), n_observers = out.rewards.shape, out.observations.shape[1]
    worth_compiling = size >= _LEAST_GAMES_TO_UNROLL and n_players <= _MOST_PLAYERS_TO_UNROLL
    if worth_compiling and rules.action_type == VECTOR:
        return _unrolled(rules.n_pursuers, n_players, n_observers)
    return run


@cache
def _unrolled(n: int, n_players: int, n_observers: int) -> Callable[..., None]:
    @kernel
    def unrolled(
        teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results
    ) -> None:
        # All of this always holds. It is here to tell the compiler so, which then unrolls loops.
        if (
            rules.n_pursuers == n
            and rules.action_type == VECTOR
            and teams.shape[1] == n_players
            and out.observations.shape[1] == n_observers
            and (n_observers < n_players or job.first_agent == 0)
        ):
            run(teams, games, actions, rules, job, out)

    return unrolled
