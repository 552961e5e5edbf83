"""What a user's policy holds: the objects that its attributes, closures and globals lead to."""

import inspect
import sysconfig
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from bddg_agents.bridge import _sb3, _torch

Route: TypeAlias = tuple[Any, ...]  # the names and indices that lead to an object

_DEPTH, _MOST_OBJECTS, _MOST_ITEMS = 8, 5000, 256
_LIBRARIES = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
_METHODS = ("__call__", "predict", "forward")
_SB3_TRAINING = ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger")
# Objects from these modules hold only the last answer, compiled code, or what training needs.
_IRRELEVANT = (
    "benchmarl.experiment",
    "logging",
    "numba",
    "stable_baselines3.common.distributions",
    "torch.distributions",
    "torch.optim",
)


def owner_of(policy: Any) -> Any:
    """The object behind a bound method, a partial or a saved model's files."""
    if isinstance(policy, partial):
        return owner_of(policy.func)
    if isinstance(policy, _sb3.SavedModel):
        return policy.model
    return policy.__self__ if inspect.ismethod(policy) else policy


def held_by(policy: Any) -> Iterator[tuple[Route, Any]]:
    """The policy and what it holds, the nearest first, as far as a short walk gets."""
    queue, visited = deque[tuple[Route, Any]]([((), policy)]), dict[int, Any]()
    while queue and len(visited) < _MOST_OBJECTS:
        route, thing = queue.popleft()
        yield route, thing
        if len(route) < _DEPTH and not _is_data(thing) and id(thing) not in visited:
            visited[id(thing)] = thing
            queue.extend(((*route, key), part) for key, part in _parts(thing))


def modules_in(policy: Any) -> list[Any]:
    """The PyTorch modules that it holds, without those that are inside another."""
    found = {id(thing): thing for _, thing in held_by(policy) if _torch.is_module(thing)}
    inner = {id(part) for module in found.values() for part in islice(module.modules(), 1, None)}
    return [module for key, module in found.items() if key not in inner]


def fingerprints(policy: Any) -> dict[Route, Any]:
    """A small value for each piece of data that it holds, which changes when that does."""
    prints: dict[Route, Any] = {}
    for route, thing in held_by(policy):
        if _torch.is_tensor(thing) and not _torch.has_numbers(thing):
            continue
        if isinstance(thing, np.ndarray) or _torch.is_tensor(thing):
            prints[(*route, "shape")] = tuple(thing.shape)
            prints[route] = hash(np.asarray(_torch.as_array(thing)).tobytes())
        elif isinstance(thing, float | np.floating):
            prints[route] = repr(thing)  # NaN differs from itself
        elif _is_data(thing):
            prints[route] = thing
        elif isinstance(thing, list | tuple | deque | dict | set):
            prints[route] = len(thing)
    return prints


def _is_data(thing: Any) -> bool:
    kinds = int | float | str | bytes | np.generic | np.ndarray
    return thing is None or isinstance(thing, kinds) or _torch.is_tensor(thing)


def _parts(thing: Any) -> list[tuple[Any, Any]]:
    kind = type(thing)
    if issubclass(kind, type | ModuleType) or str(kind.__module__).startswith(_IRRELEVANT):
        return []
    if isinstance(thing, dict):
        return list(islice(thing.items(), _MOST_ITEMS))
    if isinstance(thing, list | tuple | deque):
        return list(enumerate(islice(thing, _MOST_ITEMS)))
    if isinstance(thing, partial):
        return [(None, thing.func), *enumerate(thing.args), *thing.keywords.items()]
    if inspect.ismethod(thing):
        return [("self", thing.__self__), ("function", thing.__func__)]
    if inspect.isfunction(thing):
        return _variables(thing)
    parts = [(name, getattr(kind, name)) for name in _METHODS if hasattr(kind, name)]
    attributes = list(_attributes(thing).items())
    if _sb3.is_algorithm(kind):  # its environment would lead on to its opponent
        attributes = [(name, value) for name, value in attributes if name not in _SB3_TRAINING]
    if _torch.is_module(thing):
        attributes = [(name, value) for name, value in attributes if not _is_bookkeeping(name)]
        parts += [*thing.named_children(), *thing.named_buffers(recurse=False)]
    return [*parts, *attributes]


def _attributes(thing: Any) -> dict[str, Any]:
    """Without asking the object's `__getattr__`, which may do anything."""
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except AttributeError:
        return {}


def _is_bookkeeping(name: str) -> bool:
    """Whether every PyTorch module has this attribute."""
    return name in ("_parameters", "_buffers", "_modules") or name.endswith("_hooks")


def _variables(function: Any) -> list[tuple[Any, Any]]:
    """A function's defaults, its closure, and unless it is a library's, the globals it names."""
    code = function.__code__
    is_ours = str(function.__module__).startswith("bddg_")
    scope = {} if is_ours or code.co_filename.startswith(_LIBRARIES) else function.__globals__
    inner = [constant for constant in code.co_consts if inspect.iscode(constant)]
    names = [name for each in (code, *inner) for name in each.co_names if name in scope]
    found = [*enumerate(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found.append((name, cell.cell_contents))
        except ValueError:  # it has not been assigned yet
            continue
    return [*found, *vars(function).items(), *((name, scope[name]) for name in names)]
