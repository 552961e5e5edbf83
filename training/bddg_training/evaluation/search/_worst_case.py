"""The worst case: start by start, the most that any opponent we find makes a policy lose."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import Games, Settings
from bddg_env._support import TEAMS, advance, one_of, positive, progress_bar, whole_number
from bddg_training.evaluation._bluff import Bluff
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._match import warn_of_long_episodes
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._search_record import ENOUGH_STARTS, Search
from bddg_training.evaluation._suites import Suite, Task, prepare, scored_batches
from bddg_training.evaluation._tally import Figures, joined, on_paper
from bddg_training.evaluation._units import first_starts, with_settled_units
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._arena import Arena, Opponent
from bddg_training.evaluation.search._best_plans import BestPlans
from bddg_training.evaluation.search._budget import Budget
from bddg_training.evaluation.search._moves import BRANCHES
from bddg_training.evaluation.search._plans import opening_pauses
from bddg_training.evaluation.search._schedule import MOST_PASSES, Schedule
from bddg_training.evaluation.search._sweep import Sweeps
from bddg_training.evaluation.search._worst import Worst

VERSION = 3  # Raise it with any change to what the search tries.
METHODS = ("references", "sweep")
SEARCHES = ("quick", "benchmark", "full", "none")
BENCHMARK_STARTS = 100
_REFERENCES = (
    *("random", "dodging", "fleeing", "pure-pursuit", "constant-bearing", "nearest-target"),
    *("straight-to-border", "wrong-assignment"),
)
_UNDER_INERTIA = ("memoryless", "counter-steering")
_OPENING_PAUSES = (1, 4, 16)  # in moves
# The first starts show where the policy errs. They keep twice the states, and get more passes.
_KEPT, _SCOUTED_STARTS = 16, 100
_QUICK_EFFORT, _QUICK_STARTS = 0.25, 100
_QUICK_WORK = 3e9  # as a `Budget` counts it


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
    name: str | None = None,
    observation: Callable[[Games], Any] | None = None,
    messages: str = "heard",
    stochastic: bool = False,
    **settings: Any,
) -> Evaluation:
    """Search for the opponent that takes most of each start's stake. Each gets a witness.

    A better opponent than the search finds may take more than the result's `shortfall`. A random
    policy's opponents are chosen by other episodes than the one that counts.

    Args:
        policy, task, team, episodes, name, observation, messages, stochastic, **settings: As for
            `evaluate`.
        effort: Scales the number of states that the sweep keeps, and so the time.
        methods: Those to use, beside the saddle point.
        seed: For the search, and for reference agents that draw random numbers.
        time_limit: Seconds after which no more is tried. If that cuts the search short, it warns
            and the result says so.
    """
    suite, rules = prepare(task, episodes, settings)
    if rules.hand_over == "choice":
        raise ValueError(
            "With hand_over='choice' there is no steering to search. Call evaluate, which scores "
            "a choice exactly."
        )
    methods = [methods] if isinstance(methods, str) else methods
    asked = {one_of("method", method, METHODS) for method in methods}
    used = tuple(method for method in METHODS if method in asked)
    kind = "full" if (positive("effort", effort), used) == (1, METHODS) else "custom"
    search = Search(float(effort), whole_number("seed", seed, 0), used, suite.size, kind=kind)
    seconds = math.inf if time_limit is None else positive("time_limit", time_limit)
    how = {"name": name, "observation": observation, "messages": messages, "stochastic": stochastic}
    player, rules = scored_player(policy, suite, rules, team, how)
    with player.sampling_from(seed):
        return _search(player, suite, rules, search, Budget(seconds=seconds))


def scored_player(
    policy: Any,
    suite: Suite,
    rules: Settings,
    team: str,
    how: Mapping[str, Any],
    opponents: Iterable[TeamPolicy] = (),
) -> tuple[TeamPolicy, Settings]:
    """The policy, once it is known to keep the contract, and the rules with their units settled.

    `how` has the keyword arguments of `TeamPolicy`.
    """
    rules.check_plays(team)
    if rules.carrier and rules.breach_penalty:
        raise ValueError(
            "A breach_penalty changes a hidden carrier's optimal probabilities, and the shortfall "
            "has no penalty. Evaluate with breach_penalty=0."
        )
    if how.get("messages") == "shuffled" and (rules.scenario or suite.size == 1):
        raise ValueError("Messages are shuffled between different starts. Use a task with several.")
    player = TeamPolicy(policy, rules, team, **how)
    if (settled := with_settled_units(rules, suite, [player, *opponents])) is not rules:
        player = TeamPolicy(player, settled, team)
    player.check_repeats(first_starts(suite, settled))
    return player, settled


def searched(
    kind: str,
    policy: TeamPolicy,
    opponent: TeamPolicy,
    suite: Suite,
    seed: int,
    rules: Settings,
    drawn: Bluff | None,
) -> Evaluation:
    """The worst case by one of `SEARCHES`, which also tries the opponent that the user named.

    With a hidden carrier, `drawn` has the policy's choices on the suite's first starts.
    """
    starts, effort, budget = suite.size, 1.0, Budget()
    if kind == "benchmark":
        starts = BENCHMARK_STARTS
    elif kind == "quick":
        starts, effort = _quick_starts(policy, rules), _QUICK_EFFORT
        budget = Budget(work=_QUICK_WORK * len(policy.members))
    suite = replace(suite, size=min(suite.size, starts))
    search = Search(effort, whole_number("seed", seed, 0), METHODS, suite.size, kind=kind)
    rivals = [] if opponent.label == "saddle-point" else [rival for _, rival in opponent.members]
    return _search(policy, suite, rules, search, budget, rivals, drawn)


def _needs_replay(policy: TeamPolicy) -> bool:
    return any(member.needs_replay for _, member in policy.members)


def _quick_starts(policy: TeamPolicy, rules: Settings) -> int:
    """As many as cost about the same as `_QUICK_STARTS` of 1v1, or up to twice that for enough."""
    cost = max(rules.n_evaders * len(rules.agents) / 4, 1)
    cost *= {"committed": 2, "switching": 8}.get(str(rules.assignment), 1)
    cost *= 5 if _needs_replay(policy) else 1
    count = math.ceil(_QUICK_STARTS / cost)
    is_random = policy.is_stochastic or any(rules.limits(team).noise for team in TEAMS)
    if is_random and rules.has_limits:  # chases are long, and all plans are replayed
        count = min(count, max(count // 4, ENOUGH_STARTS))
    return max(count, ENOUGH_STARTS) if 2 * count >= ENOUGH_STARTS else count


def _search(
    policy: TeamPolicy,
    suite: Suite,
    rules: Settings,
    search: Search,
    budget: Budget,
    rivals: Sequence[TeamPolicy] = (),
    drawn: Bluff | None = None,
) -> Evaluation:
    for _, member in policy.members:
        member.seed(search.seed)
    rng, flaws = np.random.default_rng(search.seed), FlawMap.empty(rules.units[0])
    schedules, parts, witnesses = dict[Any, Schedule](), [], list[Witness]()
    with progress_bar(f"Searching against {policy.label}", suite.size) as bar:
        for starts, n_kept, is_scouted in _batches(suite, rules, search.effort, policy):
            done, found = len(witnesses), list[Worst]()
            warn_of_long_episodes(starts)
            if drawn and done + len(starts) <= len(drawn):
                bluff: Bluff | None = drawn.part(done + np.arange(len(starts)))
            else:
                bluff = Bluff(starts, policy, rng) if rules.carrier else None
            rounds: list[Any] = [(starts, policy.members, None)]  # one opponent for all members
            if bluff:
                rounds = [(games, [(1.0, member)], j) for games, member, j in bluff.episodes]
            for games, members, carrier in rounds:
                arenas = [Arena(games, member, flaws, rng, budget) for _, member in members]
                worst = Worst(arenas, [chance for chance, _ in members])
                budget.share = (done + len(starts) * (len(found) + 1) / len(rounds)) / suite.size
                for rival in rivals:
                    worst.consider(rival.label, arenas[0].reference(rival))
                if "references" in search.methods:
                    _try_references(arenas[0], worst)
                    if search.effort >= 1:  # a table may take longer to compute than a quick search
                        _try_table(arenas[0], worst)
                for k, arena in enumerate(arenas if "sweep" in search.methods else ()):
                    plan = schedules.setdefault((arena.policy, carrier), Schedule(rules, carrier))
                    for share in _try_sweeps(arena, worst, plan, n_kept, is_scouted):
                        swept = (len(found) + (k + share) / len(arenas)) / len(rounds)
                        advance(bar, done + swept * len(starts))
                found.append(worst)
            figures, episodes = _costliest(found, suite.seed + done)
            if bluff:
                figures |= bluff.losses([w.figures for w in found], [w.losses for w in found])
            parts.append(figures | on_paper(starts))
            witnesses += episodes
    if budget.ran_out:
        warnings.warn(
            f"The search against {policy.label} was cut short. A full one without a time limit "
            "may find more.",
            stacklevel=3,
        )
    return Evaluation(
        policy.label,
        suite.name,
        policy.team,
        "worst case",
        rules.to_dict(),
        joined(parts),
        witnesses=tuple(witnesses),
        search=replace(search, cut_short=budget.ran_out, version=VERSION),
        flaw_map=flaws,
        remarks=policy.remarks,
        messages=policy.messages,
        default_name=policy.default_name,
    )


def _costliest(found: Sequence[Worst], first_seed: int) -> tuple[Figures, list[Witness]]:
    """For each start, the episode of the round that took most. Only a bluff has several rounds."""
    picks = np.argmax([worst.figures["loss"] for worst in found], axis=0)
    witnesses, starts = [worst.witnesses(first_seed) for worst in found], np.arange(len(picks))
    stacked = {key: np.array([worst.figures[key] for worst in found]) for key in found[0].figures}
    figures = {key: by_round[picks, starts] for key, by_round in stacked.items()}
    return figures, [witnesses[k][g] for g, k in enumerate(picks)]


def _batches(
    suite: Suite, rules: Settings, effort: float, policy: TeamPolicy
) -> Iterator[tuple[Games, int, bool]]:
    """Starts, the states to keep of each, and whether they are among the first."""
    # A state takes more memory with the policy's own, or with the past that replays that.
    weight = 8 if _needs_replay(policy) else 1 + policy.memory_size // rules.observation_size
    first = min(suite.size, _SCOUTED_STARTS)
    rest = replace(suite, size=suite.size - first, seed=suite.seed + first)
    for part, is_scouted in ((replace(suite, size=first), True), (rest, False)):
        n_kept = math.ceil((2 if is_scouted else 1) * _KEPT * effort)
        for starts in scored_batches(part, rules, n_kept * BRANCHES * weight):
            yield starts, n_kept, is_scouted


def _try_references(arena: Arena, worst: Worst) -> None:
    for name, opponent in _references(arena):
        if not (worst.is_open.any() and arena.budget.allows_more()):
            return
        worst.consider(name, opponent)


def _try_table(arena: Arena, worst: Worst) -> None:
    """The `value-iteration` evader. Against two pursuers it finds nothing that the sweeps miss."""
    if arena.opposing != "evaders" or arena.settings.n_pursuers > 1:
        return
    try:
        with warnings.catch_warnings(action="ignore"):  # an opponent need not be optimal
            opponent = arena.reference("value-iteration")
    except ValueError:  # it has no table for this game
        return
    if worst.is_open.any() and arena.budget.allows_more():
        worst.consider("value-iteration", opponent)


def _references(arena: Arena) -> Iterator[tuple[str, Opponent]]:
    for name in bddg_agents.names(arena.opposing):
        if name in _REFERENCES:
            yield name, arena.reference(name)
    for name in _UNDER_INERTIA if arena.settings.limits(arena.opposing).inertia else ():
        yield name, arena.reference(name)
    for n_moves in _OPENING_PAUSES if arena.settings.can_stand_still else ():
        plans = opening_pauses(len(arena.starts), arena.n_opponents, n_moves)
        yield "pausing", arena.following(plans)


def _try_sweeps(
    arena: Arena, worst: Worst, schedule: Schedule, n_kept: int, is_scouted: bool
) -> Iterator[float]:
    """Yields about the share of the work that is done."""
    if not (worst.is_open.any() and arena.budget.allows_more()):
        return
    best = BestPlans(arena.stakes.amounts, worst.is_open, arena.n_opponents)
    sweeps = Sweeps(arena, schedule.leads, best)
    passes = schedule.passes(arena, best, worst.losses, is_scouted)
    for count, (focuses, starts) in enumerate(passes, 1):
        for focus in focuses:
            sweeps.sweep(focus, math.ceil(focus.breadth * n_kept), starts)
        yield count / MOST_PASSES if is_scouted else 1
    if best.plans.size:
        worst.consider("sweep", arena.following(best.plans))
