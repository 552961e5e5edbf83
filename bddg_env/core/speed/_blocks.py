"""A step of many games and its results, in blocks that stay in the processor's cache."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from bddg_env import features
from bddg_env._compiler import atomic_add, inlined, inlined_unaliased, kernel
from bddg_env._records import VECTOR, Rules
from bddg_env._support import Array, all_finite
from bddg_env.core._step import step
from bddg_env.core.speed._restarts import Restarts, try_restart
from bddg_env.core.speed._sharing import claim, wait_for_all
from bddg_env.core.speed._streaming import stream
from bddg_env.rules._observations import observe
from bddg_env.rules._rewards import reward, score, write_outcomes

BLOCK = 128  # games
INFO_KEYS = ("value", "payoff", "score", "breaches")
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
    outcomes: Array
    progress: Array  # without columns under other rewards
    finished: Array  # whether the game as shown has terminated
    stood_still: Array  # whether it was over before the step, and is not yet restarted
    active: Array

    def info(self) -> dict[str, Array]:
        """The figures that concern a whole game."""
        by_evader = ("outcomes", "progress") if self.progress.size else ("outcomes",)
        return {key: getattr(self, key) for key in INFO_KEYS + by_evader}


class Job(NamedTuple):
    starts: Array  # the first game of each block
    length: int  # of a block
    checked: Array  # tallies of blocks, from `new_tally`
    played: Array
    faults: Array  # counts the blocks with an action that is not finite
    steps: bool
    pays: bool
    first_agent: int  # the first of those who observe
    progress: Array
    thread: int
    restarts: Restarts
    draft: Array | None  # from `new_draft`


@kernel
def run(teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results) -> None:
    _run(teams, games, actions, rules, job, out)


@inlined
def _run(teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results) -> None:
    """Work on the job until no block is left. After a fault every game is as it was."""
    if job.steps and not _are_finite(actions, job):
        return
    block = claim(job.played, job.thread, len(job.starts))
    while block < len(job.starts):
        _run_block(teams, games, actions, rules, job, out, job.starts[block])
        block = claim(job.played, job.thread, len(job.starts))


@inlined
def _are_finite(actions: Array, job: Job) -> bool:
    n_blocks, n_checked = len(job.starts), 0
    block = claim(job.checked, job.thread, n_blocks)
    while block < n_blocks:
        if not all_finite(actions[job.starts[block] : job.starts[block] + job.length]):
            atomic_add(job.faults, 1)
        block, n_checked = claim(job.checked, job.thread, n_blocks), n_checked + 1
    wait_for_all(job.checked, n_checked, n_blocks)
    return atomic_add(job.faults, 0) == 0


@inlined
def _run_block(
    teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results, start: int
) -> None:
    block = slice(start, start + job.length)
    players, states, moves = teams[block], games[block], actions[block]
    if job.steps:
        stood_still, progress = out.stood_still[block], job.progress[block]
        for g in range(len(states)):
            is_over = states[g].terminated | states[g].truncated
            if is_over and try_restart(players[g], states[g], rules, job.restarts):
                stood_still[g] = False
                for j in range(progress.shape[1]):
                    progress[g, j] = 0.0
            else:
                stood_still[g] = is_over
                step(players[g], states[g], progress[g], moves[g], rules)
    if job.pays:
        terminated, truncated = out.terminated[block], out.truncated[block]
        _pay(teams.shape[1], states, rules, out.rewards[block], terminated, truncated)
    _show(
        players,
        states,
        rules,
        job.first_agent,
        job.draft,
        out.observations[block],
        out.active[block],
    )
    _report(
        players,
        states,
        rules,
        out.value[block],
        out.payoff[block],
        out.score[block],
        out.breaches[block],
        out.outcomes[block],
        out.finished[block],
    )


@inlined_unaliased
def _pay(
    n_players: int, games: Array, rules: Rules, rewards: Array, terminated: Array, truncated: Array
) -> None:
    """Fill in every agent's reward, and its terminated and truncated flags."""
    for g in range(len(games)):
        paid = reward(games[g], rules)
        for i in range(n_players):
            rewards[g, i] = paid if i < rules.n_pursuers else 0.0 - paid
            terminated[g, i], truncated[g, i] = games[g].terminated, games[g].truncated


@inlined_unaliased
def _show(
    teams: Array,
    games: Array,
    rules: Rules,
    first_agent: int,
    draft: Array | None,
    out: Array,
    active: Array,
) -> None:
    for g in range(len(teams)):
        if draft is None:  # settled while compiling
            observe(teams[g], games[g].choosing, rules, first_agent, out[g])
        else:
            stream(teams[g], games[g].choosing, rules, first_agent, draft, out[g])
        for row in range(out.shape[1]):
            active[g, row] = teams[g, first_agent + row].active


@inlined_unaliased
def _report(
    teams: Array,
    games: Array,
    rules: Rules,
    value: Array,
    payoff: Array,
    scores: Array,
    breaches: Array,
    outcomes: Array,
    finished: Array,
) -> None:
    for g in range(len(games)):
        game = games[g]
        value[g], payoff[g], scores[g] = game.start_value, game.payoff, score(game)
        breaches[g], finished[g] = game.breaches, game.terminated
        write_outcomes(teams[g], game, rules, outcomes[g])


@kernel
def observe_all(teams: Array, games: Array, rules: Rules, first_agent: int, out: Array) -> None:
    _observe_all(teams, games, rules, first_agent, out)


@inlined
def _observe_all(teams: Array, games: Array, rules: Rules, first_agent: int, out: Array) -> None:
    for g in range(len(games)):
        observe(teams[g], games[g].choosing, rules, first_agent, out[g])


class Kernels(NamedTuple):
    run: Callable[..., None]
    observe_all: Callable[..., None]


_GENERAL = Kernels(run, observe_all)


def kernels_for(teams: Array, n_observers: int, rules: Rules) -> Kernels:
    """For a large batch of small teams, versions with their sizes as constants."""
    size, n_players = teams.shape
    worth_compiling = size >= _LEAST_GAMES_TO_UNROLL and n_players <= _MOST_PLAYERS_TO_UNROLL
    if worth_compiling and rules.action_type == VECTOR:
        return _unrolled(rules.n_pursuers, n_players, n_observers)
    return _GENERAL


@cache
def _unrolled(n: int, n_players: int, n_observers: int) -> Kernels:
    n_features = features.size(n_players)

    def assume_sizes(teams: Array, rules: Rules, first_agent: int, observations: Array) -> None:
        # All of this always holds. It is here to tell the compiler so, which then unrolls loops.
        if not (
            rules.n_pursuers == n
            and rules.action_type == VECTOR
            and teams.shape[1] == n_players
            and observations.shape[1] == n_observers
            and observations.shape[2] == n_features
            and (n_observers < n_players or first_agent == 0)
        ):
            raise RuntimeError("This kernel was compiled for other team sizes.")

    def run(
        teams: Array, games: Array, actions: Array, rules: Rules, job: Job, out: Results
    ) -> None:
        assume(teams, rules, job.first_agent, out.observations)
        _run(teams, games, actions, rules, job, out)

    def observe_all(teams: Array, games: Array, rules: Rules, first_agent: int, out: Array) -> None:
        assume(teams, rules, first_agent, out)
        _observe_all(teams, games, rules, first_agent, out)

    for function in (assume_sizes, run, observe_all):
        # The name keys the cache and the linker, so each size needs its own.
        function.__qualname__ = f"{function.__name__}_{n}_{n_players}_{n_observers}"
    assume = inlined(assume_sizes)
    return Kernels(kernel(run), kernel(observe_all))
