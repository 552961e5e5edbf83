"""All that reads the results, entries and pickles of older releases.

Pickles and Stable-Baselines3 checkpoints name a class by its module. Whoever moves such a class
adds its old module here.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bddg_env import Games, Settings
from bddg_env._support import Array, redirect_modules

_MOVED_MODULES = {
    "bddg_training._choosing": "bddg_training.learning._choosing",
    "bddg_training._config": "bddg_training.learning._config",
    "bddg_training._episode": "bddg_training.evaluation._episode",
    "bddg_training._evaluate": "bddg_training.evaluation._cross_play",
    "bddg_training._learners": "bddg_training.learning._learners",
    "bddg_training._results": "bddg_training.evaluation._results",
    "bddg_training._suites": "bddg_training.evaluation._suites",
    "bddg_training._train": "bddg_training.learning._train",
}


def keep_old_paths() -> None:
    redirect_modules(_MOVED_MODULES)


def upgrade_evaluation(state: dict[str, Any]) -> dict[str, Any]:
    """An `Evaluation`'s pickled attributes, with those that its release did not have."""
    return {"opponent_witnesses": {}} | state


def upgrade_result(stored: dict[str, Any]) -> dict[str, Any]:
    """One result of a JSON file, with the keys that its release did not write."""
    upgraded = dict(stored)
    if not stored.get("messages"):  # only the policy's name told of muted or shuffled messages
        name = stored["summary"]["policy"]
        channels = [kind for kind in ("muted", "shuffled") if str(name).endswith(f"({kind})")]
        upgraded["messages"] = channels[0] if channels else "heard"
    if "search" in stored:
        upgraded["search"] = {"version": 1, "kind": "custom"} | stored["search"]
    return upgraded


def witness_settings(settings: Settings, search_version: int | None) -> Settings:
    """The settings under which a stored witness replays as it was played.

    Until version 2 of the search, the solver assigned the pursuers from the true start, whatever
    they sensed. Such a witness gets those targets as a fixed assignment.
    """
    is_sensed = settings.assignment == "optimal" and settings.limits("pursuers").obscures
    if not is_sensed or search_version not in (None, 1):
        return settings
    truth = Games(1, replace(settings, pursuer_limits=None))
    truth.reset(0)
    return replace(settings, assignment=tuple(truth.assignments[0].tolist()))


def with_all_figures(episodes: Mapping[str, Array]) -> dict[str, Array]:
    """A result's figures for each start, with stand-ins for those that older results lack."""
    count = len(episodes["gap"])
    stand_ins = {
        "stake": np.full(count, np.nan),
        "loss": np.full(count, np.nan),
        "has_breach": episodes.get("settled_breaches", episodes["breaches"]) > 0,
    }
    return {**stand_ins, **episodes}


def start_ids(episodes: Mapping[str, Array]) -> Array:
    """Older results do not tell which episodes share a start, so each counts as its own."""
    return episodes.get("start_id", np.arange(len(episodes["gap"])))


def runs_of_entry(content: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The runs in an entry's file. Until protocol 3, a run's figures stood among its other keys."""
    version = content.get("protocol", 1)
    if version >= 3:
        return content["runs"]
    shared = {"protocol": version, "about": content["about"], "steps": content["steps"]}
    shared["track"] = content.get("track")
    others = "task", "team", "seed", "steps", "search", "curve", "solver_use"
    runs = [
        shared
        | {key: row[key] for key in row if key in others}
        | {"figures": {key: row[key] for key in row if key not in others}}
        for row in content["runs"]
    ]
    return runs + (runs_of_entry(content["first_version"]) if "first_version" in content else [])
