"""Scores a method's runs, and adds them to its file."""

import re
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from bddg_env._support import check_outputs, one_of, progress_bar, whole_number
from bddg_training.unaided._entrants import Entrant, Source, admit
from bddg_training.unaided._entries import (
    Entry,
    Record,
    ScoredRun,
    load_record,
    locked,
    save_record,
)
from bddg_training.unaided._protocol import (
    BUDGETS,
    OPEN_TASKS,
    SEEDS,
    STEPS,
    TASKS,
    TRACKS,
    budget_for,
    curve_point,
    score,
)


def enter(
    name: str,
    policy: Source,
    folder: str | Path,
    *,
    steps: int,
    about: str = "",
    tasks: Iterable[str] = TASKS,
    seeds: Iterable[int] = SEEDS,
    track: str | None = None,
    checkpoints: Source | None = None,
    action_type: str | None = None,
    n_headings: int | None = None,
    stochastic: bool = False,
) -> Path:
    """Score a method into `folder`/entries/`name`.json.

    Scores that the file has for other tasks, seeds, budgets or the first version are kept, also
    those that another job adds meanwhile.

    Args:
        policy: A path or name in which {task}, {team} and {seed} are filled in, or a function that
            takes those three by name and returns any policy that `evaluate` accepts.
        steps: The steps of games that one run took. It enters at the least budget that holds them.
            On the open tasks, a rule that was never trained has 0, and needs only one seed.
        tasks: Of `TASKS`, where it plays both teams, or of `OPEN_TASKS`, as the pursuers.
        about: How the method was trained.
        track: "general", or "structured" if the game's structure is built in. An entry that has
            never declared one is shown apart, and has only the smaller budget.
        checkpoints: Earlier policies, for the curve: a path as for `policy` that also holds
            {steps}, or such a function that returns a dict from steps to policy. By default those
            in the policy's run folder.
        action_type, n_headings: The policy's own, if they are not vectors and it does not say.
        stochastic: The policy samples its actions, as for `evaluate`.
    """
    path = Path(folder, "entries", f"{name}.json")
    _check_name(name)
    if track is not None:
        one_of("track", track, TRACKS)
    check_outputs([path])
    record = _declared(path, about, track)
    tasks = [tasks] if isinstance(tasks, str) else tasks
    tasks = [one_of("task", task, TASKS + OPEN_TASKS) for task in tasks]
    whole_number("steps", steps, int(not set(tasks) <= set(OPEN_TASKS)))
    _check_budget(steps, track or next((record[b].track for b in BUDGETS if b in record), None))
    seeds = [whole_number("Each seed", seed, 0) for seed in seeds]
    if len(seeds) > 1 and not callable(policy) and "{seed}" not in str(policy):
        raise ValueError("One policy is one seed. Put {seed} in its path, or list a single seed.")
    if not (tasks and seeds):
        raise ValueError("List one or more tasks and seeds.")
    actions = {"action_type": action_type, "n_headings": n_headings, "stochastic": stochastic}
    budget = budget_for(steps)
    entrants = {  # so that any refusal comes before the work
        (task, seed): admit(policy, checkpoints, task, seed, int(steps), actions)
        for task, seed in product(tasks, seeds)
    }
    if path.parent.is_dir():
        with locked(Path(folder)):  # a lock that was left behind must also fail before the work
            pass
    with progress_bar(f"Scoring {name}", len(entrants)) as bar:
        for (task, seed), entrant in entrants.items():
            runs = {(task, team, seed): _scored(entrant, task, team) for team in entrant.policies}
            with locked(Path(folder), has_scores=True):
                record = _declared(path, about, track)
                record.setdefault(budget, _new_entry(record, name, about, track, budget))
                record[budget].runs.update(runs)
                save_record(path, record)
            bar.update()
    return path


def _scored(entrant: Entrant, task: str, team: str) -> ScoredRun:
    last = entrant.policies[team]
    stages = sorted((entrant.checkpoints[team] | {entrant.steps: last}).items())
    curve = tuple((steps, curve_point(policy, task, team)) for steps, policy in stages)
    return ScoredRun(entrant.steps, score(last, task, team), curve, entrant.solver_use)


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}", name):
        raise ValueError(f"Name the entry with up to 40 letters, digits and . _ -, not {name!r}.")


def _check_budget(steps: int, track: str | None) -> None:
    if steps > (most := BUDGETS[-1] if track else STEPS):
        larger = f", or declare a track to enter at {BUDGETS[-1]:,}" * (not track)
        raise ValueError(
            f"The budget is {most:,} steps a run, not {steps:,}. Stop at the budget{larger}."
        )


def _declared(path: Path, about: str, track: str | None) -> Record:
    """What the file holds now, with the new description and track."""
    record = load_record(path) if path.exists() else {}
    for budget in record.keys() - {None}:
        old = record[budget]
        if track and old.track not in (None, track):
            raise ValueError(f"{path} is on the {old.track} track. Choose another name.")
        record[budget] = old._replace(about=about or old.about, track=track or old.track)
    return record


def _new_entry(record: Record, name: str, about: str, track: str | None, budget: int) -> Entry:
    """What the call leaves unsaid is taken from the file's other entries."""
    like = next(iter(record.values()), Entry(name, about, track, budget, {}))
    return Entry(name, about or like.about, track or like.track, budget, {})
