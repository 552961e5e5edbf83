"""Results files: JSON with every episode."""

import zlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._support import TEAMS, name_of, one_of, positive, whole_number
from bddg_training import _legacy
from bddg_training._files import read_json, write_json
from bddg_training.evaluation._flaw_map import map_from_dict, map_to_dict
from bddg_training.evaluation._results import Evaluation, plain
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._witness import Witness

_NAMES = ("policy", "task", "team", "opponent")


def write_results(path: str | Path, evaluations: Iterable[Evaluation]) -> None:
    write_json(path, {"results": [_to_json(evaluation) for evaluation in evaluations]})


def load_results(path: str | Path) -> list[Evaluation]:
    """The evaluations in a .json file from `save_results`."""
    results = read_json(path, "results")["results"]
    try:
        evaluations = [_from_json(result) for result in results]
        for evaluation in evaluations:
            evaluation.summary()  # which needs every figure, with a number for each start
        return evaluations
    except (AttributeError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged ({error!r}). Use the file as bddg wrote it.") from None


def _to_json(evaluation: Evaluation) -> dict[str, Any]:
    episodes = evaluation.episodes.items()
    stored: dict[str, Any] = {
        "summary": evaluation.summary(),
        "settings": {k: name_of(v) if callable(v) else v for k, v in evaluation.settings.items()},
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
    if evaluation.opponent_witnesses:
        by_start = evaluation.opponent_witnesses.items()
        stored["opponent_witnesses"] = {start: witness.to_dict() for start, witness in by_start}
    if evaluation.choices:
        stored["choices"] = evaluation.choices
    return stored | {"messages": evaluation.messages, "default_name": evaluation.default_name}


def _from_json(stored: dict[str, Any]) -> Evaluation:
    stored = _legacy.upgrade_result(stored)
    names, settings = {key: stored["summary"][key] for key in _NAMES}, stored["settings"]
    if not all(isinstance(name, str) for name in names.values()):
        raise ValueError(f"{', '.join(_NAMES)} must be text")
    one_of("team", names["team"], TEAMS)
    worst = _from_json(stored["worst_case"]) if "worst_case" in stored else None
    flaws = map_from_dict(stored["flaw_map"]) if "flaw_map" in stored else None
    search = _search(**stored["search"]) if "search" in stored else None
    witnesses = [
        Witness.from_dict(entry, names["team"], settings) for entry in stored.get("witnesses", ())
    ]
    version = search.version if search else None
    witnesses = [
        replace(w, settings=_legacy.witness_settings(w.settings, version)) for w in witnesses
    ]
    return Evaluation(
        **names,
        settings=settings,
        episodes={
            key: np.array([np.nan if number is None else number + 0 for number in numbers])
            for key, numbers in stored["episodes"].items()
        },
        worst_case=worst,
        witnesses=tuple(witnesses),
        search=search,
        flaw_map=worst.flaw_map if worst else flaws,
        remarks=tuple(filter(None, (stored["summary"].get("remarks") or "").split("; "))),
        messages=str(stored["messages"]),
        default_name=stored.get("default_name"),
        opponent_witnesses={
            int(start): Witness.from_dict(entry, names["team"], settings)
            for start, entry in stored.get("opponent_witnesses", {}).items()
        },
        choices={
            int(start): [(str(choice), float(own), float(best)) for choice, own, best in rows]
            for start, rows in stored.get("choices", {}).items()
        },
    )


def _search(
    effort: Any, seed: Any, methods: Any, starts: Any, cut_short: Any, version: Any, kind: Any
) -> Search:
    if not (isinstance(cut_short, bool) and isinstance(methods, list)):
        raise ValueError("cut_short must be true or false, and methods a list")
    seed, starts = whole_number("seed", seed, 0), whole_number("starts", starts, 1)
    effort, version = positive("effort", effort), whole_number("version", version, 1)
    return Search(effort, seed, tuple(map(str, methods)), starts, cut_short, version, str(kind))
