"""The worst case: start by start, the most that any opponent we find makes a policy lose."""

import math
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import Games, Settings
from bddg_env._support import one_of, positive, whole_number
from bddg_training._progress import advance, progress_bar
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._match import warn_of_long_episodes
from bddg_training.evaluation._results import Evaluation, Search
from bddg_training.evaluation._suites import Suite, Task, prepare
from bddg_training.evaluation._tally import joined, on_paper
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, needs_replay
from bddg_training.evaluation.search._cover import Leads
from bddg_training.evaluation.search._moves import BRANCHES
from bddg_training.evaluation.search._sweep import Sweeps
from bddg_training.evaluation.search._worst import Worst

METHODS = ("references", "sweep")
SEARCHES = ("quick", "full", "none")
_FORMER_METHODS = ("choices", "legs", "offsets", "beam")  # each now means the sweep
_REFERENCES = (
    *("random", "dodging", "fleeing", "pure-pursuit", "constant-bearing", "nearest-target"),
    *("straight-to-border", "wrong-assignment"),
)
# The first starts show where the policy errs. They keep twice the states, and get more passes.
_KEPT, _SCOUTED_STARTS, _RETRIED_STARTS = 16, 100, 20
_REAL_FLAW = 0.01  # of the stake
_QUICK_METHODS, _QUICK_EFFORT, _QUICK_STARTS, _QUICK_SECONDS = METHODS, 0.25, 100, 10.0


def worst_case(
    policy: Any,
    task: Task = "2v2",
    team: str = "pursuers",
    *,
    effort: float = 1.0,
    methods: Iterable[str] = METHODS,
    seed: int = 0,
    episodes: int | None = None,
    time_limit: float | None = None,
    **settings: Any,
) -> Evaluation:
    """Search for the opponent that takes most of each start's stake. Each gets a witness.

    The result's `shortfall` is a lower bound on what the policy can be made to lose. A random
    policy's opponents are chosen by other episodes than the one that counts.

    Args:
        policy, task, team, episodes, **settings: As for `evaluate`.
        effort: Scales the number of states that the sweep keeps, and so the time.
        methods: Those to use, beside the saddle point.
        seed: For the search, and for reference agents that draw random numbers.
        time_limit: Seconds after which no more is tried. If that cuts the search short, it warns
            and the result says so.
    """
    suite, rules = prepare(task, episodes, settings)
    names = [
        "sweep" if name in _FORMER_METHODS else one_of("method", name, METHODS)
        for name in ([methods] if isinstance(methods, str) else methods)
    ]
    used = tuple(name for name in METHODS if name in names)
    search = Search(positive("effort", effort), whole_number("seed", seed, 0), used, suite.size)
    seconds = math.inf if time_limit is None else positive("time_limit", time_limit)
    return _search(TeamPolicy(policy, rules, team), suite, rules, search, seconds)


def searched(
    kind: str, policy: Any, suite: Suite, team: str, seed: int, rules: Settings
) -> Evaluation:
    """The worst case by a "full" search, or a "quick" one of as many starts as usually fit."""
    player, seed = TeamPolicy(policy, rules, team), whole_number("seed", seed, 0)
    if kind == "full":
        return _search(player, suite, rules, Search(1.0, seed, METHODS, suite.size), math.inf)
    cost = max(rules.n_evaders * len(rules.agents) / 4, 1)
    cost *= {"committed": 2, "switching": 8}.get(str(rules.assignment), 1)
    cost *= 32 if needs_replay(player) else 1
    suite = replace(suite, size=min(suite.size, math.ceil(_QUICK_STARTS / cost)))
    shorter = _shortened(player, suite, rules) if len(rules.agents) > 12 else rules
    search = Search(_QUICK_EFFORT, seed, _QUICK_METHODS, suite.size, shorter is not rules)
    return _search(player, suite, shorter, search, _QUICK_SECONDS)


def _shortened(policy: TeamPolicy, suite: Suite, rules: Settings) -> Settings:
    """Rules under which one round of episodes fits a quick search, even in a huge game."""
    games, fastest = next(suite.batches(rules)), math.inf
    for _ in range(3):  # the first may compile
        began = time.monotonic()
        policy.act(games)
        games.step(games.optimal_actions())
        fastest = min(fastest, time.monotonic() - began)
    affordable = _QUICK_SECONDS / 5 / fastest
    if affordable > min(games.step_limit.max(), 256):
        return rules
    steps = 2 ** max(1, int(math.log2(affordable)))
    warnings.warn(
        f"A quick search plays only {steps} steps of a game this large, and so finds less than "
        "whole episodes would. Ask for the full one.",
        stacklevel=4,
    )
    return replace(rules, max_cycles=steps)


def _search(
    policy: TeamPolicy, suite: Suite, rules: Settings, search: Search, seconds: float
) -> Evaluation:
    policy.seed(search.seed)
    rng, began = np.random.default_rng(search.seed), time.monotonic()
    flaws, leads = FlawMap.empty(rules.units[0]), Leads(rules)
    parts, witnesses, ran_out = [], list[Witness](), False
    with progress_bar(f"Searching against {policy.label}", suite.size) as bar:
        for starts, n_kept, is_scouted in _batches(
            suite, rules, search.effort, needs_replay(policy)
        ):
            done = len(witnesses)
            warn_of_long_episodes(starts)
            deadline = began + seconds * (done + len(starts)) / suite.size
            arena = Arena(starts, policy, flaws, rng, deadline)
            worst = Worst(arena)
            if "references" in search.methods:
                _try_references(arena, worst)
            if "sweep" in search.methods:
                for share in _try_sweeps(arena, worst, leads, n_kept, is_scouted):
                    advance(bar, done + share * len(starts))
            parts.append(worst.figures | on_paper(starts))
            witnesses += worst.witnesses(suite.seed + done)
            ran_out |= arena.was_cut
    if ran_out:
        search = replace(search, cut_short=True)
        warnings.warn(
            f"The search against {policy.label} was cut short after {seconds:g} s. A full one may "
            "find more.",
            stacklevel=3,
        )
    names, figures = (policy.label, suite.name, policy.team, "worst case"), joined(parts)
    return Evaluation(*names, rules.to_dict(), figures, None, tuple(witnesses), search, flaws)


def _batches(
    suite: Suite, rules: Settings, effort: float, remembers: bool
) -> Iterator[tuple[Games, int, bool]]:
    """Starts, the states to keep of each, and whether they are among the first."""
    first = min(suite.size, _SCOUTED_STARTS)
    rest = replace(suite, size=suite.size - first, seed=suite.seed + first)
    for part, is_scouted in ((replace(suite, size=first), True), (rest, False)):
        n_kept = math.ceil((2 if is_scouted else 1) * _KEPT * effort)
        copies = n_kept * BRANCHES * (8 if remembers else 1)  # a memory needs room for its past
        for starts in part.batches(rules, copies):
            yield starts, n_kept, is_scouted


def _try_references(arena: Arena, worst: Worst) -> None:
    for name in bddg_agents.names(arena.opposing):
        if name in _REFERENCES and worst.is_open.any() and arena.has_time():
            worst.consider(name, arena.reference(name))


def _try_sweeps(
    arena: Arena, worst: Worst, leads: Leads, n_kept: int, is_scouted: bool
) -> Iterator[float]:
    """A pass sweeps each engagement in turn. Yields about the share of the work that is done."""
    if not (worst.is_open.any() and arena.has_time()):
        return
    arena.check_memory()
    sweeps = Sweeps(arena, leads, worst.is_open)
    for count, (n_starts, other_targets) in enumerate(_passes(arena, sweeps, leads, is_scouted), 1):
        for evader in range(arena.settings.n_evaders):
            sweeps.sweep(evader, n_kept, n_starts, other_targets)
        yield count / 6 if is_scouted else 1
    if sweeps.plans.size:
        worst.consider("sweep", arena.following(sweeps.plans))


def _passes(
    arena: Arena, sweeps: Sweeps, leads: Leads, is_scouted: bool
) -> Iterator[tuple[int | None, bool]]:
    """For each pass: the starts that it covers, if not all, and whether it tries other targets."""
    yield None, False
    for _ in range(2 * is_scouted):
        # Without leads, a few starts get another try at a flaw that can barely be reached.
        yield (None if leads else _RETRIED_STARTS), False
    if is_scouted and leads and sweeps.share_taken >= _REAL_FLAW and not arena.remembers:
        yield from [(None, False)] * 2
    if arena.opposing == "pursuers" and arena.settings.pursuers_choose:
        yield None, True
