"""Entries: a method's scores for each task, team and seed, and their files.

A file holds all the entries of one name: one for each budget, and one from the first version.
"""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from bddg_env._support import non_negative, one_of, whole_number
from bddg_training import _legacy
from bddg_training._files import holding, read_json, write_json
from bddg_training.evaluation._search_record import Search
from bddg_training.unaided import _protocol as protocol
from bddg_training.unaided._protocol import Score

OURS = Path(__file__).parent
_PATIENCE = 30  # seconds to wait for the lock

Cell = tuple[str, str, int]  # task, team, seed
Curve = tuple[tuple[int, float], ...]  # steps, shortfall


class ScoredRun(NamedTuple):
    steps: int
    score: Score
    curve: Curve = ()
    solver_use: tuple[str, ...] = ()  # only on an open task


class Entry(NamedTuple):
    name: str
    about: str
    track: str | None
    budget: int | None  # None in the first version
    runs: dict[Cell, ScoredRun]

    @property
    def steps(self) -> int:
        return max(run.steps for run in self.runs.values())

    @property
    def label(self) -> str:
        """Its name, marked if a weaker search or an earlier estimate scored any of its runs."""
        searches = [run.score.search for run in self.runs.values() if run.score.search]
        if any(search.version == 1 for search in searches):
            return f"{self.name} (first search)"
        is_earlier = any(search.kind != "benchmark" for search in searches)
        return self.name + " (earlier estimate)" * is_earlier

    def on(self, tasks: tuple[str, ...]) -> "Entry":
        return self._replace(
            runs={cell: run for cell, run in self.runs.items() if cell[0] in tasks}
        )

    def by_seed(self, task: str, team: str) -> dict[int, ScoredRun]:
        return {cell[2]: self.runs[cell] for cell in sorted(self.runs) if cell[:2] == (task, team)}

    def figures(self, task: str, team: str, figure: str | None = None) -> list[float]:
        """One for each seed. By default they are the scores."""
        figure = figure or ("shortfall" if self.budget else "worst_case_gap")
        return [run.score[figure] for run in self.by_seed(task, team).values()]

    def seeds(self, task: str) -> set[int]:
        """Those that have played each team that is scored."""
        teams = protocol.scored_teams(task)
        return set.intersection(*(set(self.by_seed(task, team)) for team in teams))

    def lacks_seeds(self, task: str) -> bool:
        """A rule that was never trained has only one."""
        is_rule = self.seeds(task) and not self.on((task,)).steps
        return not (is_rule or set(protocol.SEEDS) <= self.seeds(task))


Record = dict[int | None, Entry]  # a file's entries, by budget


def locked(folder: Path, *, has_scores: bool = False) -> AbstractContextManager[None]:
    """Jobs take turns with a leaderboard's files. One with scores to lose waits far longer."""
    seconds = _PATIENCE * (20 if has_scores else 1)
    busy = f"Another job has kept {folder} locked for {seconds:g} s. Wait for it, and try again."
    return holding(folder / "entries" / ".lock", seconds, busy)


def load_records(folder: Path) -> dict[str, Record]:
    return {path.stem: load_record(path) for path in sorted(folder.glob("entries/[!.]*.json"))}


def save_record(path: Path, record: Record) -> None:
    current = [record[budget] for budget in protocol.BUDGETS if budget in record]
    content = {"protocol": protocol.VERSION, "track": current[0].track, **_content(current)}
    if None in record:
        content["first_version"] = _content([record[None]])
    write_json(path, content)


def load_record(path: Path) -> Record:
    content = read_json(path)
    try:
        if whole_number("protocol", content.get("protocol", 1), 1) > protocol.VERSION:
            raise ValueError("its protocol is newer than this release; upgrade bddg-env")
        first = _legacy.first_version_of(content)
        record = Record() if first is content else _current_entries(path.stem, content)
        if first is not None:
            record[None] = _first_entry(path.stem, first)
    except (KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it has no key {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} cannot be shown: {cause}. Use the file as bddg wrote it, or delete it and "
            "enter again."
        ) from None
    return record


def _content(entries: list[Entry]) -> dict[str, Any]:
    rows = []
    for entry in entries:
        for (task, team, seed), run in sorted(entry.runs.items()):
            row = {"task": task, "team": team, "seed": seed, **run.score}
            if search := run.score.search:
                row |= {"steps": run.steps, "search": asdict(search), "curve": dict(run.curve)}
            if run.solver_use:
                row["solver_use"] = run.solver_use
            rows.append(row)
    return {"about": entries[0].about, "steps": entries[-1].steps, "runs": rows}


def _first_entry(name: str, content: Mapping[str, Any]) -> Entry:
    steps = whole_number("steps", content["steps"], 1, protocol.STEPS)
    entry = Entry(name, str(content["about"]), None, None, {})
    for row in _rows(content):
        _add(entry, row, ScoredRun(steps, _score(row, protocol.FIRST_FIGURES)))
    return entry


def _current_entries(name: str, content: Mapping[str, Any]) -> Record:
    about, track, record = str(content["about"]), content["track"], Record()
    if track is not None:
        one_of("track", track, protocol.TRACKS)
    for row in _rows(content):
        is_open = row["task"] in protocol.OPEN_TASKS
        steps = whole_number("steps", row["steps"], 1 - is_open, protocol.BUDGETS[-1])
        solver_use = row.get("solver_use", [])
        if not isinstance(solver_use, list) or (solver_use and not is_open):
            raise ValueError("solver_use must be a list, and only an open task allows any")
        score, search = _score(row, protocol.FIGURES), Search(**row["search"])
        score.search = replace(search, methods=tuple(map(str, search.methods)))
        protocol.check_whole(score.search)
        curve = sorted((int(then), share) for then, share in dict(row["curve"]).items())
        shares = [share for _, share in curve] + [score[key] for key in protocol.SHORTFALLS]
        if max(non_negative("a shortfall", share) for share in shares) > 1 + 1e-9:
            raise ValueError("a shortfall is above 1")
        if not curve or curve[0][0] < 0 or curve[-1][0] != steps:
            raise ValueError("a curve must end at its run's steps")
        budget = protocol.budget_for(steps)
        entry = record.setdefault(budget, Entry(name, about, track, budget, {}))
        _add(entry, row, ScoredRun(steps, score, tuple(curve), tuple(map(str, solver_use))))
    return record


def _rows(content: Mapping[str, Any]) -> Any:
    if not content["runs"]:
        raise ValueError("it lists no runs")
    return content["runs"]


def _score(row: Mapping[str, Any], figures: tuple[str, ...]) -> Score:
    if not all(math.isfinite(row[figure]) for figure in figures):
        raise ValueError("a figure is not finite")
    return Score({figure: row[figure] for figure in figures})


def _add(entry: Entry, row: Mapping[str, Any], run: ScoredRun) -> None:
    task = one_of("task", row["task"], protocol.TASKS + protocol.OPEN_TASKS)
    team = one_of("team", row["team"], protocol.scored_teams(task))
    cell = task, team, whole_number("seed", row["seed"], 0)
    if cell in entry.runs:
        raise ValueError("it must list each run once")
    entry.runs[cell] = run
