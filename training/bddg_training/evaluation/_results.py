"""The outcome of an evaluation, and its statistics."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from bddg_env._support import Array, name_of, one_of
from bddg_training import _legacy
from bddg_training.evaluation import _estimate as estimate
from bddg_training.evaluation._audit import best_of
from bddg_training.evaluation._exactness import EXACT, FLATTERED, standing_of_value
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._suites import NO_RULES
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation._wording import counted

_WORST_CASE_KEYS = (
    "shortfall",
    "shortfall_low",
    "shortfall_high",
    "episodes",
    "gap",
    "relative_gap",
    "relative_gap_low",
    "relative_gap_high",
    "relative_gap_without_penalty",
    "relative_gap_at_time_limit",
    "breach_rate",
    "worst_loss",
    "worst_gap",
    "worst_start",
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One policy's play on one task.

    Attributes:
        policy, task, team, opponent: Their names.
        settings: The environment's arguments, fit for JSON.
        episodes: An array per figure, with a number per start. Values and gaps are lengths.
            Of a `Mixture`, each number is the weighted mean over its members.
        worst_case: The result of a search, if `evaluate` was asked for one.
        witnesses: In the result of a search, the episode behind each start's figures.
        search: The record of that search, in both results.
        flaw_map: Where that search saw the policy err, in both results.
        remarks: What the policy's name leaves unsaid, such as "targets from the solver".
        messages: "heard", "muted" or "shuffled".
        default_name: The name that the policy got from its function or class, if nobody named it.
        opponent_witnesses: By start, the episodes against the opponent on the five worst starts.
        choices: With a hidden carrier, by start on the five worst starts: the likeliest choices,
            each with the policy's probability and the optimal one.
    """

    policy: str
    task: str
    team: str
    opponent: str
    settings: dict[str, Any]
    episodes: dict[str, Array]
    worst_case: "Evaluation | None" = None
    witnesses: tuple[Witness, ...] = ()
    search: Search | None = None
    flaw_map: FlawMap | None = None
    remarks: tuple[str, ...] = ()
    messages: str = "heard"
    default_name: str | None = None
    opponent_witnesses: Mapping[int, Witness] = field(default_factory=dict)
    choices: Mapping[int, Sequence[tuple[str, float, float]]] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_legacy.upgrade_evaluation(state))

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.policy} as {self.team} against {self.opponent} on {self.task}: "
            f"{self.verdict}; gap {self.gap:z.4f} ({self.relative_gap:z.2%} of V), "
            f"{counted(len(self.episodes['gap']), 'episode')}>"
        )

    @property
    def verdict(self) -> str:
        """The shortfall in words, with all that must be said beside it."""
        if np.isnan(self.shortfall):
            return "shortfall not recorded"
        if not self.episodes["stake"].any():
            return "nothing at stake"
        return f"shortfall {self.shortfall:z.2%} ({self.basis})"

    @property
    def basis(self) -> str:
        """What must be said beside the shortfall: its search, any doubt of V, and the remarks."""
        parts = ["no search" if self.needs_search else "the choice is scored exactly"]
        if self.search:
            parts = [self.search.coverage((self.worst_case or self).n_starts, self.n_starts)]
        if self.settings.get("carrier"):
            parts = ["expected play against the best reply", *parts[: self.needs_search]]
        if self.value_is and self.value_is != EXACT:
            flatters = FLATTERED.get(self.value_is) == self.team
            parts.append(f"V is {self.value_is}" + f", which flatters the {self.team}" * flatters)
            if self.team == "pursuers" and (best := best_of("known", self.task)):
                parts.append(
                    f"the best known policy, {best.agent}, loses {best.shortfall:.1%} on "
                    + counted(best.starts, "start")
                )
        return "; ".join([*parts, *self.remarks])

    @property
    def needs_search(self) -> bool:
        """False with `hand_over="choice"`, where no opponent could take more."""
        return self.settings.get("hand_over") != "choice"

    @property
    def value_is(self) -> str | None:
        """What V is to the value of these games. None in results that were stored without it.

        "exact", "only an upper bound", "only a lower bound" or "not even a bound".
        """
        return standing_of_value(self.episodes)

    @property
    def shortfall(self) -> float:
        """The share of its stake that the policy loses, from 0 to 1.

        With p the total loss over the total stake against the opponent, it is p + (1 - p) q. Here q
        is the share that the search took of the stake that was left on the searched starts. It is 0
        if nothing was at stake, and NaN in results that were stored without stakes.
        """
        return estimate.shortfall(self.episodes, self._searched)

    @property
    def shortfall_from_choice(self) -> float:
        """The part of the shortfall that a team loses by committing to targets or to a carrier.

        The rest is from steering. It is 0 where a team has no choice, and NaN for switching
        pursuers and in results that were stored without it.
        """
        if "choice_loss" not in self.episodes:
            return np.nan
        share = self.episodes["choice_loss"].sum() / (self.episodes["stake"].sum() or 1)
        return float(share.clip(0, 1))

    @property
    def n_starts(self) -> int:
        """How many different starts were played."""
        return len(np.unique(estimate.start_numbers(self.episodes)))

    @property
    def gap(self) -> float:
        """The mean value gap."""
        return float(self.episodes["gap"].mean())

    @property
    def relative_gap(self) -> float:
        """The mean gap over the size of the mean V; NaN if that is 0."""
        return float(_ratio(self.gap, self.episodes["value"].mean()))

    @property
    def worst_starts(self) -> list[int]:
        """Every start's index, from the largest loss down. The larger gap breaks a tie.

        Results that were stored without stakes go by their gaps.
        """
        return worst_first(self.episodes)

    def summary(self) -> dict[str, Any]:
        """The headline figures, with 95% bootstrap intervals over starts. None is undefined."""
        episodes, worst_start = _legacy.with_all_figures(self.episodes), self.worst_starts[0]
        means = {key: array.mean() for key, array in episodes.items()}
        columns = np.array([episodes["gap"], episodes["value"], np.ones(len(episodes["gap"]))])
        gaps, values, counts = estimate.resampled_totals(columns, episodes)
        figures = {
            **_with_interval("shortfall", self.shortfall, resampled_shortfalls(self)),
            "shortfall_against_opponent": estimate.shortfall(episodes, None),
            "shortfall_from_choice": self.shortfall_from_choice,
            "shortfall_from_steering": self.shortfall - self.shortfall_from_choice,
            "stake": means["stake"],
            **{key: means[key] for key in ("value", "point_capture_value", "score")},
            **_with_interval("gap", self.gap, gaps / counts),
            **_with_interval("relative_gap", self.relative_gap, _ratio(gaps, values)),
            "gap_without_penalty": means["gap_without_penalty"],
            "relative_gap_without_penalty": _ratio(
                means["gap_without_penalty"], means["value_without_penalty"]
            ),
            "relative_gap_at_time_limit": _ratio(
                np.mean(episodes["gap"] * episodes["truncated"]), means["value"]
            ),
            "assignment_loss": means["assignment_loss"],
            "guidance_loss": means["gap"] - means["assignment_loss"],
            "worst_loss": episodes["loss"][worst_start],
            "worst_gap": episodes["gap"][worst_start],
            "breach_rate": means["has_breach"],
            "truncation_rate": means["truncated"],
        }
        worst = self.worst_case.summary() if self.worst_case else {}
        search = dict.fromkeys(entry.name for entry in fields(Search))
        if self.search:
            search = asdict(self.search) | {"methods": " ".join(self.search.methods)}
        return {
            "policy": self.policy,
            "task": self.task,
            "team": self.team,
            "opponent": self.opponent,
            "episodes": len(episodes["gap"]),
            "starts": self.n_starts,
            **{key: plain(float(figure)) for key, figure in figures.items()},
            "value_is_exact": self.value_is and self.value_is == EXACT,
            "value_is": self.value_is,
            "remarks": "; ".join(self.remarks) or None,
            "worst_start": worst_start,
            **{f"search_{key}": value for key, value in search.items()},
            **{f"worst_case_{key}": worst[key] for key in _WORST_CASE_KEYS if worst},
        }

    @property
    def _searched(self) -> dict[str, Array] | None:
        return self.worst_case.episodes if self.worst_case else None


def worst_first(episodes: Mapping[str, Array]) -> list[int]:
    gaps = episodes["gap"]
    return np.lexsort([-gaps, -episodes.get("loss", gaps)]).tolist()


def resampled_shortfalls(result: Evaluation) -> Array:
    return estimate.resampled_shortfalls(result.episodes, result._searched)  # noqa: SLF001


def shortfall_difference(first: Evaluation, second: Evaluation) -> tuple[float, float, float]:
    """The first's shortfall less the second's, and its 95% interval over their common starts."""
    if (first.task, first.team) != (second.task, second.team):
        raise ValueError("Compare results of the same team on the same task.")
    check_same_task([first, second])
    check_same_search([first, second])
    resampled = resampled_shortfalls(first) - resampled_shortfalls(second)
    return first.shortfall - second.shortfall, *estimate.interval(resampled)


def score_matrix(runs: Sequence[Sequence[Evaluation]], figure: str = "shortfall") -> Array:
    """The (runs, tasks) array that rliable takes. A score is 1 - the figure: 1 is optimal.

    Args:
        figure: "shortfall" or "relative_gap".
    """
    one_of("figure", figure, ("shortfall", "relative_gap"))
    if len({tuple((e.task, e.team) for e in run) for run in runs}) != 1:
        raise ValueError(
            "Every run must be evaluated on the same tasks and starts, in the same order."
        )
    for column in zip(*runs, strict=True):
        check_same_task(column)
        if figure == "shortfall":
            _check_whole(column)
            check_same_search(column)
    return np.array([[1 - getattr(cell, figure) for cell in run] for run in runs])


def check_same_task(results: Sequence[Evaluation]) -> None:
    """Refuse results that share a task's name, but not its rules and starts."""

    def game(result: Evaluation) -> str:
        rules = {k: v for k, v in result.settings.items() if k not in NO_RULES}
        return json.dumps(rules, sort_keys=True, default=name_of)

    first, *others = results
    values = first.episodes["value"]
    for other in others:
        theirs = other.episodes["value"]
        if (
            game(other) != game(first)
            or len(theirs) != len(values)
            or not np.allclose(theirs, values)
        ):
            raise ValueError(
                f"{first.policy} and {other.policy} were both scored on {first.task}, but not "
                "under the same rules on the same tasks and starts. Give both the same arguments, "
                "or name each task, as with dataclasses.replace(result, task=...)."
            )


def _check_whole(results: Sequence[Evaluation]) -> None:
    """A matrix cannot say that one of its figures was less well searched."""
    for result in results:
        if result.search and result.search.cut_short:
            raise ValueError(
                f"The search against {result.policy} on {result.task} was cut short, which a "
                "matrix cannot show. Evaluate with search='full'."
            )


def check_same_search(results: Sequence[Evaluation]) -> None:
    """Refuse results of which one was searched less well than another."""
    if len({result.search and result.search.strength for result in results}) > 1:
        bases = " and ".join(dict.fromkeys(f"({result.basis})" for result in results))
        raise ValueError(
            f"The runs on {results[0].task} faced different searches, so their shortfalls cannot "
            f"be compared or averaged: {bases}. Evaluate them all with the same one, such as "
            "search='benchmark'."
        )


def plain(number: float) -> float | None:
    """For JSON, which has no NaN."""
    return None if np.isnan(number) else number


def _with_interval(key: str, figure: float, resampled: Array) -> dict[str, float]:
    low, high = estimate.interval(resampled)
    return {key: figure, f"{key}_low": low, f"{key}_high": high}


def _ratio(gap: Any, value: Any) -> Array:
    return gap / np.where(value == 0, np.nan, np.abs(value))
