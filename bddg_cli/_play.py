from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import tyro

from bddg_cli._printing import notify, print_json, print_table
from bddg_env import Settings
from bddg_env._support import other_team, whole_number
from bddg_training import Episode, get_suite, load_results, watch_episode

_RULES = (
    *("capture_radius", "dt", "max_cycles", "assignment", "action_type", "n_headings"),
    *("pursuer_limits", "evader_limits", "hand_over", "carrier"),
)


@dataclass(frozen=True)
class Play:
    """Play one episode, and show who lost how much."""

    task: tyro.conf.Positional[str] = "example-1"
    """A scenario's file or name, or team sizes such as 3v2 for a random start."""
    pursuers: str = "saddle-point"
    """An agent's name, a run folder, an SB3 .zip or module:attribute."""
    evaders: str = "saddle-point"
    """As for --pursuers."""
    seed: int = 0
    """For the random start and random agents."""
    start: int | None = None
    """Play this start of the suite, such as the worst of an evaluation, not a random one."""
    witness: Path | None = None
    """Replay the worst episode in a results file or run folder, or that of --start. The recorded
    actions play, unless you name the policy under test."""
    result: int = 0
    """With --witness: which of the file's results."""
    action_type: Literal["vector", "velocity", "angle", "discrete"] | None = None
    """The actions that your own policy gives."""
    n_headings: int | None = None
    """For discrete actions. By default 16."""
    capture_radius: float | None = None
    """By default the file's, or else 0.2."""
    dt: float | None = None
    """By default the radius over the top pursuer speed."""
    max_cycles: int | None = None
    """By default enough steps for optimal pursuers to finish."""
    assignment: Literal["optimal", "committed", "switching"] | None = None
    """Who assigns the pursuers. By default as the task says."""
    out: Path | None = None
    """Write the last frame (.png) or the whole episode (.gif, .mp4)."""
    figure: Path | None = None
    """Write the paths beside value and regret over time (.png, .pdf, .svg)."""
    window: bool = False
    """Watch in a window."""
    human: str | None = None
    """Steer this agent, such as evader_0, with the mouse."""
    json: bool = False
    """Print JSON."""
    pursuer_limits: str | None = None
    """Such as delay=9,noise=0.5,sensing_range=8,turn_radius=2; or none. By default the task's."""
    evader_limits: str | None = None
    """As for --pursuer-limits."""
    hand_over: Literal["choice", "sight", "none"] | None = None
    """When optimal play finishes the episode. By default as the task says."""
    carrier: Literal["hidden", "none"] | None = None
    """Only one evader counts, and the evaders secretly pick which. By default as the task says."""

    def run(self) -> None:
        given = {name: value for name in _RULES if (value := getattr(self, name)) is not None}
        pictures = {name: getattr(self, name) for name in ("out", "figure", "window", "human")}
        tested = None
        if self.witness:
            arguments, tested = self._witnessed(self.witness, given)
        else:
            suite = get_suite(self.task)
            arguments = {**suite.settings, **given}
            if self.start is not None:
                arguments = {**suite.only(self.start).settings, **given}
                if Settings.from_arguments(**arguments).has_limits and not self.seed:
                    arguments["seed"] = suite.seed + self.start  # for its noise in the suite
            rules = {name: value for name, value in arguments.items() if name != "seed"}
            Settings.from_arguments(**rules).check_playable()
            arguments |= {"pursuers": self.pursuers, "evaders": self.evaders}
        if self.human:
            notify(f"Click in the window to start. {self.human} heads for the mouse; Esc quits.")
        arguments.setdefault("seed", self.seed)
        self._print(watch_episode(**pictures, **arguments), tested)

    def _witnessed(self, path: Path, given: dict[str, Any]) -> tuple[dict[str, Any], str]:
        """The arguments that replay a witness, and the team under test."""
        results = load_results(path / "report.json" if path.is_dir() else path)
        result = results[whole_number("--result", self.result, 0, len(results) - 1)]
        searched = result.worst_case or result
        # For each start, the episode in which the policy lost most.
        cases = {k: (result, witness) for k, witness in result.opponent_witnesses.items()}
        cases |= {k: (searched, witness) for k, witness in enumerate(searched.witnesses)}
        losses = {k: r.episodes.get("loss", r.episodes["gap"])[k] for k, (r, _) in cases.items()}
        if not cases:
            raise ValueError(f"{path} holds no witness. Evaluate with --search quick or full.")
        team = result.team
        if given or self.task != Play.task or getattr(self, other_team(team)) != Play.evaders:
            raise ValueError("A witness has its own task, rules and opponent. Leave those out.")
        start = max(losses, key=losses.__getitem__) if self.start is None else self.start
        if start not in cases:
            raise ValueError(
                f"{path} has no witness for --start {start}, but only for the searched and the "
                "worst starts. Leave out --start, or evaluate with --search full."
            )
        witness = cases[start][1]
        notify(
            f"Start {start} of {result.task}: {result.policy} as the {team} loses "
            f"{losses[start]:.6f} to an opponent from '{witness.found_by}'. "
            f"In all: {result.verdict}."
        )
        policy = getattr(self, team)
        return witness.arguments(None if policy == Play.pursuers else policy), team

    def _print(self, episode: Episode, tested: str | None) -> None:
        assert episode.blame is not None
        assert episode.limit_costs is not None
        steps, regrets = len(episode.times) - 1, episode.total_regrets
        costs = dict(zip(regrets, episode.limit_costs.sum(axis=0).tolist(), strict=True))
        if self.json:
            keys = ("value", "score", "payoff", "breaches", "truncated", "unexplained", "value_is")
            figures = {key: getattr(episode, key) for key in keys}
            blames = {team: asdict(blame) for team, blame in episode.blame.items()}
            figures |= {"steps": steps, "regrets": regrets, "limit_costs": costs, "blame": blames}
            print_json(figures)
            return
        ending = "Truncated, and settled at its value," if episode.truncated else "Finished"
        print(
            f"{ending} after {steps} step{'s' * (steps != 1)}: score {episode.score:z.6f} against "
            f"V = {episode.value:.6f}; breaches: {episode.breaches}."
        )
        for team, blame in episode.blame.items():
            if team == tested or (blame.cause and not tested):
                print(blame.verdict)
        if episode.value_is != "exact":
            print(f"V is {episode.value_is} on the value of this game.")
        if episode.settings.carrier:
            print("One draw of the choices is luck, so stakes and regrets count from after it.")
        if episode.beliefs:
            print("Regrets are against a saddle point that sees everything.")
        if any(costs.values()):
            rows = ((agent, regrets[agent], costs[agent]) for agent in regrets)
            print_table(["agent", "regret", "limit cost"], rows)
        else:
            print_table(["agent", "regret"], regrets.items())
