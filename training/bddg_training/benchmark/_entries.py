"""An entry is a method's scored runs. Each entry has a file, in a folder named entries."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bddg_env._support import TEAMS, non_negative, one_of, whole_number
from bddg_training import _legacy
from bddg_training._files import holding, read_json, write_json
from bddg_training.benchmark import _protocol as protocol
from bddg_training.evaluation._search_record import Search

OURS = Path(__file__).parent
TRACKS = ("general", "structured")
_PATIENCE = 30  # seconds to wait for the lock


@dataclass(frozen=True)
class Run:
    """One seed's score for one team on one task, by one version of the protocol.

    Attributes:
        figures: The numbers of `Evaluation.summary`. Older protocols kept others.
        curve: By steps, the shortfall on validation starts without a search.
    """

    protocol: int
    task: str
    team: str
    seed: int
    steps: int
    figures: dict[str, float]
    search: Search | None = None
    curve: dict[int, float] = field(default_factory=dict)
    about: str = ""
    track: str | None = None
    solver_use: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    value_is: str | None = None

    @property
    def score(self) -> float:
        return self.figures["worst_case_gap" if self.protocol == 1 else "shortfall"]

    @property
    def board(self) -> tuple[int, int, str]:
        """The protocol, the budget and the team. Only runs that share them can be compared."""
        return self.protocol, protocol.budget_for(self.steps), self.team

    @property
    def key(self) -> tuple[object, ...]:
        """An entry has one run for each."""
        return *self.board, self.task, self.seed


def locked(folder: Path, *, has_scores: bool = False) -> AbstractContextManager[None]:
    """Jobs take turns with a leaderboard's files. One with scores to lose waits far longer."""
    seconds = _PATIENCE * (20 if has_scores else 1)
    busy = f"Another job has kept {folder} locked for {seconds:g} s. Wait for it, and try again."
    return holding(folder / "entries" / ".lock", seconds, busy)


def load_entries(folder: Path) -> dict[str, list[Run]]:
    return {path.stem: load_entry(path) for path in sorted(folder.glob("entries/[!.]*.json"))}


def add_run(path: Path, run: Run) -> None:
    """It replaces any run with its key. Other jobs may add theirs at the same time."""
    with locked(path.parent.parent, has_scores=True):
        kept = [old for old in (load_entry(path) if path.exists() else []) if old.key != run.key]
        write_json(path, {"protocol": protocol.VERSION, "runs": list(map(asdict, [*kept, run]))})


def load_entry(path: Path) -> list[Run]:
    content = read_json(path)
    try:
        if whole_number("protocol", content.get("protocol", 1), 1) > protocol.VERSION:
            raise ValueError("its protocol is newer than this release; upgrade bddg-env")
        runs = list(map(_checked, _legacy.runs_of_entry(content)))
        if not runs or len({run.key for run in runs}) < len(runs):
            raise ValueError("it must list one or more runs, and each once")
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it has no key {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} cannot be shown: {cause}. Use the file as bddg wrote it, or delete it and "
            "enter again."
        ) from None
    return runs


def _checked(row: Mapping[str, Any]) -> Run:
    run = Run(**row)
    search = Search(**row["search"]) if run.search else None
    run = replace(
        run,
        task=protocol.suite_name(run.task),
        search=search and replace(search, methods=_words(search.methods)),
        curve=dict(sorted((int(steps), share) for steps, share in run.curve.items())),
        about=str(run.about),
        solver_use=_words(run.solver_use),
        remarks=_words(run.remarks),
    )
    one_of("team", run.team, TEAMS)
    one_of("track", run.track or TRACKS[0], TRACKS)
    whole_number("seed", run.seed, 0)
    whole_number("steps", run.steps, 0, protocol.BUDGETS[-1])
    if not all(map(math.isfinite, [run.score, *run.figures.values()])):
        raise ValueError("a figure is not finite")
    if whole_number("protocol", run.protocol, 1, protocol.VERSION) > 1:
        protocol.check_whole(run.task, run.search)
        shares = run.score, *run.curve.values()
        if max(non_negative("a shortfall", share) for share in shares) > 1 + 1e-9:
            raise ValueError("a shortfall is above 1")
        if not run.curve or min(run.curve) < 0 or max(run.curve) != run.steps:
            raise ValueError("a curve must end at its run's steps")
    return run


def _words(listed: Any) -> tuple[str, ...]:
    if not isinstance(listed, list | tuple):
        raise ValueError(f"{listed!r:.100} must be a list")
    return tuple(map(str, listed))
