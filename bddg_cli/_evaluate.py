import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tyro

import bddg_training
from bddg_agents import teams_of
from bddg_cli._printing import notify, print_details, print_json, print_results, print_table
from bddg_env import Settings
from bddg_env._support import check_outputs
from bddg_training import RunFolder, check_figure_path, check_results_path


@dataclass(frozen=True)
class Evaluate:
    """Measure how far policies are from optimal play."""

    policies: tyro.conf.Positional[tuple[str, ...]] = ()
    """Agents' names, run folders, SB3 .zip files or module:attribute."""
    task: tuple[str, ...] = ()
    """Suites such as 2v2 or 3v3-committed, or scenarios. By default a run's own, or else 2v2."""
    team: Literal["pursuers", "evaders"] | None = None
    """By default the pursuers, unless the policy plays only evaders."""
    opponent: str = "saddle-point"
    """The other team's policy."""
    action_type: Literal["vector", "velocity", "angle", "discrete"] = "vector"
    """The actions that your own policy gives."""
    n_headings: int | None = None
    """For discrete actions. By default 16."""
    stochastic: bool = False
    """Your policy samples its actions. Otherwise a model plays its most likely ones."""
    observation_units: tuple[float, float, float] | None = None
    """Those in which your own policy learned, such as 16 1 1. By default the task's."""
    episodes: int | None = None
    """Play only the first starts of a suite, or repeat a scenario."""
    seed: int = 0
    """For the search and for random agents. The starts are fixed."""
    search: Literal["quick", "benchmark", "full", "none"] = "quick"
    """For worst opponents. A full search covers all starts. The leaderboard's is benchmark."""
    cross_play: bool = False
    """Instead, play all pairs. A team for which you name no policy has the reference agents."""
    out: tuple[Path, ...] = ()
    """Write the results to these files: an .html report, .json, .csv, or a .tex or .md table."""
    json: bool = False
    """Print JSON."""
    map: Path | None = None
    """Draw where the search saw each policy give value away (.png, .pdf, .svg)."""
    pursuer_limits: str | None = None
    """Such as delay=9,inertia=3,sensing_range=[none,8]; or none. By default the task's."""
    evader_limits: str | None = None
    """As for --pursuer-limits."""
    hand_over: Literal["choice", "sight", "none"] | None = None
    """When optimal play finishes the episode. By default as the task says."""
    carrier: Literal["hidden", "none"] | None = None
    """Only one evader counts, and the evaders secretly pick which. By default as the task says."""
    name: tuple[str, ...] = ()
    """One for each policy, or one for all. In a table, those of one name are a method's seeds."""
    details: bool = False
    """Print every figure."""
    messages: Literal["heard", "muted", "shuffled"] = "heard"
    """Silence the team, or give it those of another game, to see whether it needs them."""

    def run(self) -> None:
        for path in self.out:
            check_results_path(path)
        if self.map:
            check_figure_path(self.map)
            if self.search == "none" or self.cross_play:
                raise ValueError(
                    "Only a search makes a --map. Evaluate with --search quick or full."
                )
        inputs = _files_of(*self.policies, self.opponent, *self.task)
        check_outputs(filter(None, [*self.out, self.map]), inputs)
        if len(self.name) not in (0, 1, len(self.policies)) or (self.name and not self.policies):
            raise ValueError("Give --name once for each policy, or once for all of them.")
        if self.cross_play:
            self._cross_play()
            return
        if not self.policies:
            raise ValueError("Name a policy to evaluate, such as pure-pursuit or a run folder.")
        plan = [  # whole, so that a mistyped name fails before the work and not after it
            (name, (policy, task, self.team or self._teams(policy, task)[0]))
            for name, policy in self._named
            for task in self.task or [_own_task(policy)]
        ]
        evaluations = []
        how = {"opponent": self.opponent, "search": self.search, "messages": self.messages}
        arguments: dict[str, Any] = self._arguments | how
        try:
            for name, match in plan:
                evaluations.append(bddg_training.evaluate(*match, name=name, **arguments))
        except BaseException:
            if evaluations:
                self._keep_unfinished(evaluations)
            raise
        failures = _save(evaluations, self.out, self.map)
        self._print(evaluations)
        if failures:
            raise OSError(" ".join(failures))

    def _keep_unfinished(self, evaluations: list[bddg_training.Evaluation]) -> None:
        """Under other names, so that a part never replaces whole results or passes for them."""
        paths = tuple(map(_unfinished, self.out))
        failures = _save(evaluations, paths, None)
        if paths:
            notify(" ".join(failures) or f"The results so far are in {', '.join(map(str, paths))}.")
        if not self.json:
            self._print(evaluations)

    def _print(self, evaluations: list[bddg_training.Evaluation]) -> None:
        if self.json:
            print_json({"results": [evaluation.summary() for evaluation in evaluations]})
            return
        if self.details:
            print_details(evaluations)
        print_results(evaluations)

    @property
    def _named(self) -> Iterator[tuple[str | None, str]]:
        return zip(itertools.cycle(self.name or [None]), self.policies)

    @property
    def _arguments(self) -> dict[str, Any]:
        names = "seed", "episodes", "action_type", "n_headings", "pursuer_limits", "evader_limits"
        others = "hand_over", "carrier", "observation_units", "stochastic"
        return {name: getattr(self, name) for name in (*names, *others)}

    def _teams(self, policy: str, task: str | bddg_training.Suite) -> tuple[str, ...]:
        return teams_of(policy, Settings.from_arguments(**bddg_training.get_suite(task).settings))

    def _cross_play(self) -> None:
        is_plain = (self.opponent, self.search) == (Evaluate.opponent, Evaluate.search)
        if self.out or self.task[1:] or not is_plain or self.messages != Evaluate.messages:
            raise ValueError(
                "--cross-play takes one task, and no --opponent, --search, --messages or --out."
            )
        if self.team and not self.policies:
            raise ValueError("--team is that of your own policies. Name some, or leave it out.")
        if len(set(self.name)) not in (0, len(self.policies)):
            raise ValueError("With --cross-play, give each policy a --name of its own.")
        (task,), sides = self.task or ["2v2"], dict[str, Any]()
        for name, policy in self._named:
            teams = self._teams(policy, task)
            for team in [self.team] if self.team else teams:
                sides.setdefault(team, {})[name or policy] = policy
        table = bddg_training.cross_play(task, **sides, **self._arguments)
        rows = table.advantage.tolist()
        if self.json:
            print_json(vars(table) | {"advantage": rows})
            return
        print(f"Mean score - V on {table.task}: pursuers down, evaders across.")
        if table.value_is != "exact":
            print(f"V is {table.value_is} on the value of this game.")
        labelled = ([name, *row] for name, row in zip(table.pursuers, rows, strict=True))
        print_table(["", *table.evaders], labelled)
        named: dict[str, list[str]] = {}
        for team, by_name in (table.remarks or {}).items():
            for name, remarks in by_name.items():
                named.setdefault(f"As {team}, with {' and '.join(remarks)}", []).append(name)
        for words, names in named.items():
            print(f"{words}: {', '.join(names)}.")


def _save(
    evaluations: list[bddg_training.Evaluation], paths: tuple[Path, ...], flaw_map: Path | None
) -> list[str]:
    """Write every output that can be written, and return the errors of the others."""
    failures = []
    for path in filter(None, [*paths, flaw_map]):
        save = bddg_training.save_flaw_map if path == flaw_map else bddg_training.save_results
        try:
            save(path, evaluations)
        except (OSError, ValueError) as error:
            failures.append(str(error))
    return failures


def _unfinished(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-unfinished-{k}") for k in itertools.count(1))
    return next(name for name in names if not name.exists())


def _files_of(*sources: str) -> Iterator[Path]:
    """The files behind policies and tasks. A policy from a run brings that run's records."""
    for source in sources:
        if not (path := Path(source).expanduser()).exists():
            continue
        yield path
        for folder in (path, *path.resolve().parents[:3]):
            has_policy = (folder / "policy.npz").is_file() or (folder / "checkpoints").is_dir()
            if has_policy and (folder / "settings.json").is_file():
                for pattern in ("settings.json", "curve.csv", "report.json", "checkpoints/*/*"):
                    yield from folder.glob(pattern)


def _own_task(policy: str) -> str | bddg_training.Suite:
    return RunFolder(policy).suite() if Path(policy, "settings.json").is_file() else "2v2"
