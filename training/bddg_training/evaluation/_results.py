"""The outcome of an evaluation: its statistics, and its JSON, CSV and rliable forms."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._support import Array
from bddg_training._files import read_json, write_csv, write_json
from bddg_training.evaluation._witness import Witness

_RESAMPLES = 1000
_NAMES = ("policy", "task", "team", "opponent")
_WORST_CASE_KEYS = (
    "episodes",
    "gap",
    "relative_gap",
    "relative_gap_low",
    "relative_gap_high",
    "relative_gap_without_penalty",
    "relative_gap_at_time_limit",
    "breach_rate",
    "worst_gap",
    "worst_start",
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One policy's play on one task.

    Attributes:
        episodes: An array per figure, with a number per start.
        worst_case: The result of a search, if `evaluate` was asked for one.
        witnesses: In the result of a search, the episode behind each start's figures.
    """

    policy: str
    task: str
    team: str
    opponent: str
    settings: dict[str, Any]
    episodes: dict[str, Array]
    worst_case: "Evaluation | None" = None
    witnesses: tuple[Witness, ...] = ()

    def __repr__(self) -> str:
        worst = f"worst case {self.worst_case.relative_gap:z.2%}, " if self.worst_case else ""
        return (
            f"<Evaluation of {self.policy} as {self.team} against {self.opponent} on {self.task}: "
            f"gap {self.gap:z.4f} ({self.relative_gap:z.2%} of V), {worst}"
            f"{len(self.episodes['gap']):,} episodes>"
        )

    @property
    def gap(self) -> float:
        """The mean value gap."""
        return float(self.episodes["gap"].mean())

    @property
    def relative_gap(self) -> float:
        """The mean gap over the size of the mean V; NaN if that is 0."""
        return float(_ratio(self.gap, self.episodes["value"].mean()))

    def summary(self) -> dict[str, Any]:
        """The headline figures, with 95% bootstrap intervals over starts. None is undefined."""
        episodes = self.episodes
        means = {key: array.mean() for key, array in episodes.items()}
        count = len(episodes["gap"])
        gaps, values = _resampled_means(episodes["gap"], episodes["value"])
        gap_low, gap_high = np.percentile(gaps, [2.5, 97.5])
        relative_low, relative_high = np.percentile(_ratio(gaps, values), [2.5, 97.5])
        figures = {
            **{key: means[key] for key in ("value", "point_capture_value", "score", "gap")},
            "gap_low": gap_low,
            "gap_high": gap_high,
            "relative_gap": self.relative_gap,
            "relative_gap_low": relative_low,
            "relative_gap_high": relative_high,
            "gap_without_penalty": means["gap_without_penalty"],
            "relative_gap_without_penalty": _ratio(
                means["gap_without_penalty"], means["value_without_penalty"]
            ),
            "relative_gap_at_time_limit": _ratio(
                np.mean(episodes["gap"] * episodes["truncated"]), means["value"]
            ),
            "assignment_loss": means["assignment_loss"],
            "guidance_loss": means["gap"] - means["assignment_loss"],
            "worst_gap": episodes["gap"].max(),
            "breach_rate": np.mean(episodes["breaches"] > 0),
            "truncation_rate": means["truncated"],
        }
        worst = self.worst_case.summary() if self.worst_case else {}
        return {
            "policy": self.policy,
            "task": self.task,
            "team": self.team,
            "opponent": self.opponent,
            "episodes": count,
            **{key: _plain(float(figure)) for key, figure in figures.items()},
            "worst_start": int(episodes["gap"].argmax()),
            **{f"worst_case_{key}": worst[key] for key in _WORST_CASE_KEYS if worst},
        }


def save_results(path: str | Path, evaluations: Iterable[Evaluation]) -> None:
    """Write a .csv of the summaries, or a .json that also holds every episode."""
    check_results_path(path)
    evaluations = list(evaluations)
    if not evaluations:
        raise ValueError("There are no evaluations to save.")
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, (evaluation.summary() for evaluation in evaluations))
        return
    write_json(path, {"results": [_to_json(evaluation) for evaluation in evaluations]})


def _to_json(evaluation: Evaluation) -> dict[str, Any]:
    episodes = evaluation.episodes.items()
    stored: dict[str, Any] = {
        "summary": evaluation.summary(),
        "settings": evaluation.settings,
        "episodes": {key: [_plain(number) for number in array.tolist()] for key, array in episodes},
    }
    if evaluation.worst_case:
        stored["worst_case"] = _to_json(evaluation.worst_case)
    if evaluation.witnesses:
        stored["witnesses"] = [witness.to_dict() for witness in evaluation.witnesses]
    return stored


def _from_json(stored: dict[str, Any]) -> Evaluation:
    names, settings = {key: stored["summary"][key] for key in _NAMES}, stored["settings"]
    return Evaluation(
        **names,
        settings=settings,
        episodes={
            key: np.array([np.nan if number is None else number + 0 for number in numbers])
            for key, numbers in stored["episodes"].items()
        },
        worst_case=_from_json(stored["worst_case"]) if "worst_case" in stored else None,
        witnesses=tuple(
            Witness.from_dict(entry, names["team"], settings)
            for entry in stored.get("witnesses", ())
        ),
    )


def check_results_path(path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"Cannot write results to {path}. End the name in .json or .csv.")


def load_results(path: str | Path) -> list[Evaluation]:
    """The evaluations in a .json file from `save_results`."""
    results = read_json(path, "results")["results"]
    try:
        return [_from_json(result) for result in results]
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged ({error!r}). Use the file as bddg wrote it.") from None


def score_matrix(runs: Sequence[Sequence[Evaluation]]) -> Array:
    """The (runs, tasks) array that rliable takes. A score is 1 - relative gap: 1 is optimal."""
    if (
        len(
            {
                tuple((cell.task, cell.team, len(cell.episodes["gap"])) for cell in run)
                for run in runs
            }
        )
        != 1
    ):
        raise ValueError(
            "Every run must be evaluated on the same tasks and starts, in the same order."
        )
    return np.array([[1 - cell.relative_gap for cell in run] for run in runs])


def _resampled_means(*arrays: Array) -> Array:
    """Bootstrap means of each array. NaN for a single episode, which shows no spread."""
    count, rng = len(arrays[0]), np.random.default_rng(0)
    means, at_once = np.full((len(arrays), _RESAMPLES), np.nan), max(1, 2**22 // count)
    for first in range(0, _RESAMPLES if count > 1 else 0, at_once):
        picks = rng.integers(count, size=(min(at_once, _RESAMPLES - first), count))
        means[:, first : first + at_once] = [array.take(picks).mean(1) for array in arrays]
    return means


def _ratio(gap: Any, value: Any) -> Array:
    return gap / np.where(value == 0, np.nan, np.abs(value))


def _plain(number: float) -> float | None:
    return None if np.isnan(number) else number
