from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tyro

import bddg_training
from bddg_agents import teams_of
from bddg_cli._printing import print_json, print_summaries, print_table
from bddg_env import Settings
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
    action_type: Literal["vector", "angle", "discrete"] = "vector"
    """The actions that your own policy gives."""
    n_headings: int | None = None
    """For discrete actions. By default 16."""
    episodes: int | None = None
    """Play only the first starts of a suite, or repeat a scenario."""
    seed: int = 0
    """For the search and for random agents. The starts are fixed."""
    search: Literal["quick", "full", "none"] = "quick"
    """For worst opponents. A quick search takes up to about 10 s, on the first starts."""
    cross_play: bool = False
    """Instead, play all pairs of reference agents."""
    out: tuple[Path, ...] = ()
    """Write the results to these files: an .html report to open and share, .json or .csv."""
    json: bool = False
    """Print JSON."""
    map: Path | None = None
    """Draw where the search saw each policy give value away (.png, .pdf, .svg)."""
    pursuer_limits: str | None = None
    """Such as delay=9,noise=0.5,sensing_range=8,turn_radius=2; or none. By default the task's."""
    evader_limits: str | None = None
    """As for --pursuer-limits."""

    def run(self) -> None:
        for path in self.out:
            check_results_path(path)
        if self.map:
            check_figure_path(self.map)
            if self.search == "none" or self.cross_play:
                raise ValueError(
                    "Only a search makes a --map. Evaluate with --search quick or full."
                )
        if self.cross_play:
            self._cross_play()
            return
        if not self.policies:
            raise ValueError("Name a policy to evaluate, such as pure-pursuit or a run folder.")
        plan = [  # whole, so that a mistyped name fails before the work and not after it
            (policy, task, self._team(policy, task))
            for policy in self.policies
            for task in self.task or [_own_task(policy)]
        ]
        evaluations = [
            bddg_training.evaluate(
                *match, opponent=self.opponent, search=self.search, **self._arguments
            )
            for match in plan
        ]
        self._print(evaluations)
        for path in self.out:
            bddg_training.save_results(path, evaluations)
        if self.map:
            bddg_training.save_flaw_map(self.map, evaluations)

    def _print(self, evaluations: list[bddg_training.Evaluation]) -> None:
        summaries = [evaluation.summary() for evaluation in evaluations]
        if self.json:
            print_json({"results": summaries})
            return
        for start in range(0, len(summaries), 3):
            print_summaries(summaries[start : start + 3])
        for result in evaluations:
            if result.value_is != "exact":
                print(f"{result.policy} on {result.task}: {result.verdict}.")

    @property
    def _arguments(self) -> dict[str, Any]:
        names = "seed", "episodes", "action_type", "n_headings", "pursuer_limits", "evader_limits"
        return {name: getattr(self, name) for name in names}

    def _team(self, policy: str, task: str | bddg_training.Suite) -> str:
        settings = Settings.from_arguments(**bddg_training.get_suite(task).settings)
        teams = teams_of(policy, settings)
        return self.team or teams[0]

    def _cross_play(self) -> None:
        if (
            self.policies
            or self.out
            or self.team
            or (self.opponent, self.search) != (Evaluate.opponent, Evaluate.search)
            or self.task[1:]
        ):
            raise ValueError(
                "--cross-play takes one task, and no policy, --team, --opponent, --search or --out."
            )
        (task,) = self.task or ["2v2"]
        table = bddg_training.cross_play(task, **self._arguments)
        rows = table.advantage.tolist()
        if self.json:
            print_json(vars(table) | {"advantage": rows})
            return
        print(f"Mean score - V on {table.task}: pursuers down, evaders across.")
        if table.value_is != "exact":
            print(f"V is {table.value_is} on the value of this game.")
        labelled = ([name, *row] for name, row in zip(table.pursuers, rows, strict=True))
        print_table(["", *table.evaders], labelled)


def _own_task(policy: str) -> str | bddg_training.Suite:
    return RunFolder(policy).suite() if Path(policy, "settings.json").is_file() else "2v2"
