"""Where stored files look for our classes, and where those are now.

Pickles and Stable-Baselines3 checkpoints name a class by its module. Whoever moves such a class
adds its old module here.
"""

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "bddg_env._scenario": "bddg_env.scenarios._scenario",
    "bddg_env._settings": "bddg_env.scenarios._settings",
    "bddg_env._starts": "bddg_env.scenarios._starts",
    "bddg_training._choosing": "bddg_training.learning._choosing",
    "bddg_training._config": "bddg_training.learning._config",
    "bddg_training._episode": "bddg_training.evaluation._episode",
    "bddg_training._evaluate": "bddg_training.evaluation._cross_play",
    "bddg_training._learners": "bddg_training.learning._learners",
    "bddg_training._results": "bddg_training.evaluation._results",
    "bddg_training._suites": "bddg_training.evaluation._suites",
    "bddg_training._train": "bddg_training.learning._train",
}


class _OldModules(MetaPathFinder, Loader):
    """Imports an old path as a module that looks its names up in the new one."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(_MOVED[module.__name__])
        vars(module)["__getattr__"] = partial(getattr, successor)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldModules())
