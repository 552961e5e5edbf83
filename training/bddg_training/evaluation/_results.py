"""The outcome of an evaluation, and its statistics."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bddg_env._support import Array, name_of, one_of
from bddg_training.evaluation._exactness import EXACT, FLATTERED, standing_of_value
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._suites import NO_RULES
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation._wording import counted

_RESAMPLES = 1000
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
        worst_case: The result of a search, if `evaluate` was asked for one.
        witnesses: In the result of a search, the episode behind each start's figures.
        search: The record of that search, in both results.
        flaw_map: Where that search saw the policy err, in both results.
        remarks: What the policy's name leaves unsaid, such as "targets from the solver".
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
        parts = [self.search.coverage(len(self.episodes["gap"])) if self.search else "no search"]
        if self.value_is and self.value_is != EXACT:
            flatters = FLATTERED.get(self.value_is) == self.team
            parts.append(f"V is {self.value_is}" + f", which flatters the {self.team}" * flatters)
        return "; ".join([*parts, *self.remarks])

    @property
    def value_is(self) -> str | None:
        """What V is to the value of these games. None in results that were stored without it.

        "exact", "only an upper bound", "only a lower bound" or "not even a bound".
        """
        return standing_of_value(self.episodes)

    @property
    def shortfall(self) -> float:
        """The total loss over the total stake, from 0 to 1. With a `worst_case`, the larger one.

        It is 0 if nothing was at stake, and NaN in results that were stored without stakes.
        """
        return _own_shortfall(self._worst())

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
        gaps = self.episodes["gap"]
        return np.lexsort([-gaps, -self.episodes.get("loss", gaps)]).tolist()

    def summary(self) -> dict[str, Any]:
        """The headline figures, with 95% bootstrap intervals over starts. None is undefined."""
        episodes, worst_start = self.episodes, self.worst_starts[0]
        means = {key: array.mean() for key, array in episodes.items()}
        gaps, values = _resampled_means(episodes["gap"], episodes["value"])
        shortfalls = _share(*_resampled_means(*_losses_and_stakes(self._worst())))
        figures = {
            **_with_interval("shortfall", self.shortfall, shortfalls),
            "shortfall_against_opponent": _own_shortfall(self),
            "stake": means.get("stake", np.nan),
            **{key: means[key] for key in ("value", "point_capture_value", "score")},
            **_with_interval("gap", self.gap, gaps),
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
            "worst_loss": _losses_and_stakes(self)[0][worst_start],
            "worst_gap": episodes["gap"][worst_start],
            "breach_rate": np.mean(episodes.get("settled_breaches", episodes["breaches"]) > 0),
            "truncation_rate": means["truncated"],
        }
        worst = self.worst_case.summary() if self.worst_case else {}
        search = dict.fromkeys(field.name for field in fields(Search))
        if self.search:
            search = asdict(self.search) | {"methods": " ".join(self.search.methods)}
        return {
            "policy": self.policy,
            "task": self.task,
            "team": self.team,
            "opponent": self.opponent,
            "episodes": len(episodes["gap"]),
            **{key: plain(float(figure)) for key, figure in figures.items()},
            "value_is_exact": self.value_is and self.value_is == EXACT,
            "value_is": self.value_is,
            "remarks": "; ".join(self.remarks) or None,
            "worst_start": worst_start,
            **{f"search_{key}": value for key, value in search.items()},
            **{f"worst_case_{key}": worst[key] for key in _WORST_CASE_KEYS if worst},
        }

    def _worst(self) -> "Evaluation":
        """A search may cover fewer starts, and so miss what the opponent took from the others."""
        return max(filter(None, (self.worst_case, self)), key=_own_shortfall)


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
            _check_same_search(column)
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


def _check_same_search(results: Sequence[Evaluation]) -> None:
    """A matrix cannot say that one of its figures was less well searched."""
    for result in results:
        if result.search and result.search.cut_short:
            raise ValueError(
                f"The search against {result.policy} on {result.task} was cut short, which a "
                "matrix cannot show. Evaluate with search='full'."
            )
    if len({r.search and (r.search.version, r.search.effort) for r in results}) > 1:
        raise ValueError(
            f"The runs on {results[0].task} faced different searches, so their shortfalls cannot "
            "be compared. Evaluate them all with the same one."
        )


def plain(number: float) -> float | None:
    """For JSON, which has no NaN."""
    return None if np.isnan(number) else number


def _losses_and_stakes(result: Evaluation) -> tuple[Array, Array]:
    missing = np.full(len(result.episodes["gap"]), np.nan)
    return result.episodes.get("loss", missing), result.episodes.get("stake", missing)


def _own_shortfall(result: Evaluation) -> float:
    return float(_share(*(array.mean() for array in _losses_and_stakes(result))))


def _with_interval(key: str, figure: float, resampled: Array) -> dict[str, float]:
    low, high = np.percentile(resampled, [2.5, 97.5])
    return {key: figure, f"{key}_low": low, f"{key}_high": high}


def _resampled_means(*arrays: Array) -> Array:
    """Bootstrap means of each array. NaN for a single episode, which shows no spread."""
    count, rng = len(arrays[0]), np.random.default_rng(0)
    means, at_once = np.full((len(arrays), _RESAMPLES), np.nan), max(1, 2**22 // count)
    for first in range(0, _RESAMPLES if count > 1 else 0, at_once):
        picks = rng.integers(count, size=(min(at_once, _RESAMPLES - first), count))
        means[:, first : first + at_once] = [array.take(picks).mean(1) for array in arrays]
    return means


def _share(loss: Any, stake: Any) -> Array:
    return loss / np.where(stake == 0, 1, stake)


def _ratio(gap: Any, value: Any) -> Array:
    return gap / np.where(value == 0, np.nan, np.abs(value))
