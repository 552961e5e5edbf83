"""Scores a method's runs, and adds them to its file."""

import re
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from bddg_env._support import TEAMS, check_outputs, one_of, progress_bar, whole_number
from bddg_training.benchmark import _protocol as protocol
from bddg_training.benchmark._entrants import Entrant, Source, admit
from bddg_training.benchmark._entries import TRACKS, Run, add_run, load_entry, locked
from bddg_training.benchmark._protocol import BUDGETS, SEEDS, TASKS

_FIGURES = (
    *("shortfall", "shortfall_low", "shortfall_high", "shortfall_against_opponent"),
    *("shortfall_from_choice", "breach_rate", "worst_case_shortfall", "worst_case_breach_rate"),
)


def enter(
    name: str,
    policy: Source,
    folder: str | Path,
    *,
    steps: int,
    about: str = "",
    tasks: Iterable[str] = TASKS,
    teams: Iterable[str] = ("pursuers",),
    seeds: Iterable[int] = SEEDS,
    track: str | None = None,
    checkpoints: Source | None = None,
    action_type: str | None = None,
    n_headings: int | None = None,
    stochastic: bool = False,
) -> Path:
    """Score a method into `folder`/entries/`name`.json.

    The file keeps its scores for other tasks, teams, seeds, budgets and protocols, and also those
    that another job adds meanwhile.

    Args:
        policy: A path or name in which {task}, {team} and {seed} are filled in, or a function that
            takes those three by name and returns any policy that `evaluate` accepts.
        steps: The steps of games that one run took, for all `teams` together. A run of more than
            `STEPS`, up to 10 million, is shown apart. A fixed rule has 0, and needs only one seed.
        about: How the method was trained.
        tasks: The names of any suites.
        teams: Those to score. The benchmark scores the pursuers.
        track: "general", or "structured" if the method has this game's structure built in.
        checkpoints: Earlier policies, for the curve: a path as for `policy` that also holds
            {steps}, or such a function that returns a dict from steps to policy. By default those
            in the policy's run folder.
        action_type, n_headings: The policy's own, if they are not vectors and it does not say.
        stochastic: The policy samples its actions, as for `evaluate`.
    """
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}", name):
        raise ValueError(f"Name the entry with up to 40 letters, digits and . _ -, not {name!r}.")
    if track is not None:
        one_of("track", track, TRACKS)
    whole_number("steps", steps, 0, BUDGETS[-1])
    names = {task: protocol.suite_name(task) for task in _listed(tasks)}
    teams = [one_of("team", team, TEAMS) for team in _listed(teams)]
    seeds = [whole_number("Each seed", seed, 0) for seed in seeds]
    if len(seeds) > 1 and not callable(policy) and "{seed}" not in str(policy):
        raise ValueError("One policy is one seed. Put {seed} in its path, or list a single seed.")
    if not (names and teams and seeds):
        raise ValueError("List one or more tasks, teams and seeds.")
    check_outputs([path := Path(folder, "entries", f"{name}.json")])
    if path.parent.is_dir():  # a lock that was left behind or a damaged file must fail early
        with locked(Path(folder)):
            if path.exists():
                load_entry(path)
    actions = {"action_type": action_type, "n_headings": n_headings, "stochastic": stochastic}
    entrants: Iterable[tuple[str, int, Entrant]] = (
        (names[task], seed, entrant)
        for task, seed in product(names, seeds)
        for entrant in admit(policy, checkpoints, task, teams, seed, int(steps), actions)
    )
    if not callable(policy):  # any refusal then comes at once. A function may have to train first
        entrants = list(entrants)
    with progress_bar(f"Scoring {name}", len(names) * len(seeds) * len(teams)) as bar:
        for task, seed, entrant in entrants:
            add_run(path, _scored(entrant, task, seed, about, track))
            bar.update()
    return path


def _scored(entrant: Entrant, task: str, seed: int, about: str, track: str | None) -> Run:
    team, stages = entrant.team, entrant.checkpoints | {entrant.steps: entrant.policy}
    result = protocol.score(entrant.policy, task, team)
    summary = result.summary()
    return Run(
        protocol.VERSION,
        task,
        team,
        seed,
        entrant.steps,
        figures={key: summary[key] for key in _FIGURES if summary.get(key) is not None},
        search=result.search,
        curve={steps: protocol.curve_point(stages[steps], task, team) for steps in sorted(stages)},
        about=about,
        track=track,
        solver_use=entrant.solver_use,
        remarks=result.remarks,
        value_is=result.value_is,
    )


def _listed(names: Iterable[str]) -> Iterable[str]:
    return [names] if isinstance(names, str) else names
