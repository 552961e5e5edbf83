"""Results files: JSON with every episode, and CSV with the summaries."""

import zlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._support import positive, whole_number
from bddg_training._files import read_json, write_csv, write_json
from bddg_training.evaluation._flaw_map import map_from_dict, map_to_dict
from bddg_training.evaluation._results import Evaluation, Search, plain
from bddg_training.evaluation._witness import Witness

_NAMES = ("policy", "task", "team", "opponent")


def write_summaries(path: str | Path, evaluations: Iterable[Evaluation]) -> None:
    write_csv(path, (evaluation.summary() for evaluation in evaluations))


def write_results(path: str | Path, evaluations: Iterable[Evaluation]) -> None:
    write_json(path, {"results": [_to_json(evaluation) for evaluation in evaluations]})


def load_results(path: str | Path) -> list[Evaluation]:
    """The evaluations in a .json file from `save_results`."""
    results = read_json(path, "results")["results"]
    try:
        return [_from_json(result) for result in results]
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged ({error!r}). Use the file as bddg wrote it.") from None


def _to_json(evaluation: Evaluation) -> dict[str, Any]:
    episodes = evaluation.episodes.items()
    stored: dict[str, Any] = {
        "summary": evaluation.summary(),
        "settings": evaluation.settings,
        "episodes": {key: [plain(number) for number in array.tolist()] for key, array in episodes},
    }
    if evaluation.search:
        stored["search"] = asdict(evaluation.search)
    if evaluation.worst_case:
        stored["worst_case"] = _to_json(evaluation.worst_case)
    elif evaluation.flaw_map:
        stored["flaw_map"] = map_to_dict(evaluation.flaw_map)
    if evaluation.witnesses:
        stored["witnesses"] = [witness.to_dict() for witness in evaluation.witnesses]
    return stored


def _from_json(stored: dict[str, Any]) -> Evaluation:
    names, settings = {key: stored["summary"][key] for key in _NAMES}, stored["settings"]
    worst = _from_json(stored["worst_case"]) if "worst_case" in stored else None
    flaws = map_from_dict(stored["flaw_map"]) if "flaw_map" in stored else None
    return Evaluation(
        **names,
        settings=settings,
        episodes={
            key: np.array([np.nan if number is None else number + 0 for number in numbers])
            for key, numbers in stored["episodes"].items()
        },
        worst_case=worst,
        witnesses=tuple(
            Witness.from_dict(entry, names["team"], settings)
            for entry in stored.get("witnesses", ())
        ),
        search=_search(**stored["search"]) if "search" in stored else None,
        flaw_map=worst.flaw_map if worst else flaws,
    )


def _search(effort: Any, seed: Any, methods: Any, starts: Any, cut_short: Any) -> Search:
    if not (isinstance(cut_short, bool) and isinstance(methods, list)):
        raise ValueError("cut_short must be true or false, and methods a list")
    counts = whole_number("seed", seed, 0), whole_number("starts", starts, 1)
    return Search(positive("effort", effort), counts[0], tuple(methods), counts[1], cut_short)
