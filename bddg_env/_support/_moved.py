"""Pickles and Stable-Baselines3 checkpoints name a class by its module, which may have moved."""

import importlib
import sys
from collections.abc import Mapping
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _OldModules(MetaPathFinder, Loader):
    def __init__(self, successors: Mapping[str, str]) -> None:
        self._successors = successors

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._successors else None

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(self._successors[module.__name__])
        vars(module)["__getattr__"] = partial(getattr, successor)


def redirect_modules(successors: Mapping[str, str]) -> None:
    """Let each old module be imported, as one that looks its names up in its successor."""
    sys.meta_path.append(_OldModules(successors))
