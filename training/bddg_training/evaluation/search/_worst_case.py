"""The worst-case gap: start by start, the most that any opponent we find makes a policy lose."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import Settings
from bddg_env._support import one_of, positive, whole_number
from bddg_training._progress import advance, progress_bar
from bddg_training.evaluation._match import warn_of_long_episodes
from bddg_training.evaluation._results import Evaluation, Search
from bddg_training.evaluation._suites import Suite, Task, prepare
from bddg_training.evaluation._tally import joined, point_capture_values
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, Opponent
from bddg_training.evaluation.search._beam import search_beam
from bddg_training.evaluation.search._evolution import (
    POPULATION,
    search_choices,
    search_legs,
    search_offsets,
)
from bddg_training.evaluation.search._opponents import departing
from bddg_training.evaluation.search._worst import Worst

METHODS = ("references", "choices", "legs", "offsets", "beam")
SEARCHES = ("quick", "full", "none")
_QUICK_METHODS, _QUICK_EFFORT, _QUICK_STARTS, _QUICK_SECONDS = METHODS, 0.5, 100, 8.0
_NOT_OPPONENTS = (
    "saddle-point",
    "greedy",
    "held-heading",
    "pretrained",
    "pretrained-v0",
    "unaided",
)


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
    """Search for each start's worst opponent. The result has a witness for each.

    Its gap is at least the value gap, and still a lower bound on exploitability. Against a random
    policy the chosen opponent plays again on fresh noise, and only that episode counts.

    Args:
        policy, task, team, episodes, **settings: As for `evaluate`.
        effort: Scales the number of candidates, and so the time.
        methods: Those to use, beside the saddle point.
        seed: For the search, and for reference agents that draw random numbers.
        time_limit: Seconds after which no more candidates are tried. That warns, since the
            result then depends on the machine.
    """
    suite, rules = prepare(task, episodes, settings)
    effort, seed = positive("effort", effort), whole_number("seed", seed, 0)
    methods = [
        one_of("method", name, METHODS)
        for name in ([methods] if isinstance(methods, str) else methods)
    ]
    seconds = math.inf if time_limit is None else positive("time_limit", time_limit)
    return _search(TeamPolicy(policy, rules, team), suite, rules, methods, effort, seed, seconds)


def searched(
    search: str, policy: Any, suite: Suite, team: str, seed: int, rules: Settings
) -> Evaluation | None:
    """The worst case by one of `SEARCHES`. A quick one takes fewer starts as the teams grow."""
    if search == "none":
        return None
    player = TeamPolicy(policy, rules, team)
    if search == "full":
        return _search(player, suite, rules, METHODS, 1.0, seed, math.inf)
    cost = max(len(rules.agents) / 5, 1) ** 1.7 * (4 if rules.assignment == "switching" else 1)
    suite = replace(suite, size=min(suite.size, math.ceil(_QUICK_STARTS / cost)))
    if len(rules.agents) > 12:
        rules = _shortened(player, suite, rules)
    return _search(player, suite, rules, _QUICK_METHODS, _QUICK_EFFORT, seed, _QUICK_SECONDS)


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
    policy: TeamPolicy,
    suite: Suite,
    rules: Settings,
    methods: Iterable[str],
    effort: float,
    seed: int,
    seconds: float,
) -> Evaluation:
    policy.seed(seed)
    rng, began = np.random.default_rng(seed), time.monotonic()
    parts, witnesses, was_cut = [], list[Witness](), False
    with progress_bar(f"Searching against {policy.label}", suite.size) as bar:
        for starts in suite.batches(rules, POPULATION * math.ceil(effort)):
            done = len(witnesses)
            warn_of_long_episodes(starts)
            arena = Arena(starts, policy, rng, began + seconds * (done + len(starts)) / suite.size)
            worst = Worst(arena)
            for share, name, find in _finalists(arena, list(methods), effort):
                if not arena.is_out_of_time:
                    worst.consider(name, find())
                advance(bar, done + share * len(starts))
            was_cut |= arena.is_out_of_time
            worst = worst.confirmed()
            parts.append(worst.figures | point_capture_values(starts))
            witnesses += worst.witnesses()
    if was_cut:
        warnings.warn(
            f"The search against {policy.label} was cut short after {seconds:g} s. A full one may "
            "find more.",
            stacklevel=3,
        )
    names = policy.label, suite.name, policy.team, "worst case"
    search = Search(effort, seed, tuple(methods), suite.size, was_cut)
    return Evaluation(*names, rules.to_dict(), joined(parts), None, tuple(witnesses), search)


def _finalists(
    arena: Arena, methods: list[str], effort: float
) -> Iterator[tuple[float, str, Callable[[], Opponent]]]:
    """Each method's name and how to find its best opponent, with the share of the work by then."""
    names = [name for name in bddg_agents.names(arena.opposing) if name not in _NOT_OPPONENTS]
    for count, name in enumerate(names if "references" in methods else (), 1):
        yield 0.15 * count / len(names), name, partial(_reference, arena, name)
    choices = None
    can_choose = arena.opposing == "pursuers" and arena.settings.pursuers_choose
    if "choices" in methods and can_choose and not arena.is_out_of_time:
        choices = search_choices(arena, effort)
        yield 0.25, "choices", partial(departing, arena, choices)
    for share, name, search in (
        (0.6, "legs", search_legs),
        (0.85, "offsets", search_offsets),
        (1, "beam", search_beam),
    ):
        if name in methods and (name != "beam" or arena.is_memoryless):
            yield share, name, partial(search, arena, choices, effort)


def _reference(arena: Arena, name: str) -> Opponent:
    policy = TeamPolicy(name, arena.settings, arena.opposing)
    policy.seed(int(arena.rng.integers(2**62)))
    return lambda games, _: policy.act(games)
