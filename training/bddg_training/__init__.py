"""Evaluation against optimal play, and training. PyTorch loads only with the names that need it."""

import importlib
from typing import TYPE_CHECKING, Any

from bddg_env._support import import_extra as _import_extra
from bddg_training import _legacy
from bddg_training.evaluation._blame import Blame
from bddg_training.evaluation._cross_play import CrossPlay, cross_play
from bddg_training.evaluation._episode import Episode, record_episode
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._results import Evaluation, score_matrix
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._storage import load_results
from bddg_training.evaluation._suites import Suite, get_suite, suite_names
from bddg_training.evaluation._value_errors import ValueErrors
from bddg_training.evaluation._values import evaluate_value
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._worst_case import worst_case
from bddg_training.figures._figures import check_figure_path, save_regret_figure
from bddg_training.figures._flaw_figure import save_flaw_map
from bddg_training.figures._reproduce import reproduce
from bddg_training.figures._value_figure import save_value_figure
from bddg_training.figures._watching import watch_episode
from bddg_training.integrations._datasets import export_dataset
from bddg_training.integrations._rllib import train_rllib
from bddg_training.integrations._sweep import sweep
from bddg_training.learning._config import TrainConfig
from bddg_training.learning._runs import RunFolder
from bddg_training.report._report import Report
from bddg_training.report._saving import check_results_path, save_results

if TYPE_CHECKING:
    from bddg_training.learning._callback import ValueGapCallback as ValueGapCallback
    from bddg_training.learning._train import TrainResult as TrainResult
    from bddg_training.learning._train import resume as resume
    from bddg_training.learning._train import train as train
    from bddg_training.learning._vec_env import SB3VecEnv as SB3VecEnv

__all__ = [
    "Blame",
    "CrossPlay",
    "Episode",
    "Evaluation",
    "FlawMap",
    "Report",
    "RunFolder",
    "Search",
    "Suite",
    "TrainConfig",
    "ValueErrors",
    "Witness",
    "check_figure_path",
    "check_results_path",
    "cross_play",
    "evaluate",
    "evaluate_value",
    "export_dataset",
    "get_suite",
    "load_results",
    "record_episode",
    "reproduce",
    "save_flaw_map",
    "save_regret_figure",
    "save_results",
    "save_value_figure",
    "score_matrix",
    "suite_names",
    "sweep",
    "train_rllib",
    "watch_episode",
    "worst_case",
]

_legacy.keep_old_paths()

_NEEDING_PYTORCH = {
    "SB3VecEnv": "_vec_env",
    "TrainResult": "_train",
    "ValueGapCallback": "_callback",
    "resume": "_train",
    "train": "_train",
}


def __getattr__(name: str) -> Any:
    if name not in _NEEDING_PYTORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for dependency in ("stable_baselines3", "tensorboard"):
        _import_extra(dependency, "train")
    return getattr(importlib.import_module(f"{__name__}.learning.{_NEEDING_PYTORCH[name]}"), name)
