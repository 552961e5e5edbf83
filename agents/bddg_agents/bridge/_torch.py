"""Calls PyTorch modules, and leaves them as they were. It never imports PyTorch by itself."""

import contextlib
import inspect
import itertools
import os
import random
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bddg_env._support import Array

_evaluating = threading.RLock()


def is_module(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def is_tensor(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Tensor)


def modules_of(policy: Any) -> list[Any]:
    """The policy itself if it is a module, or else the modules among its attributes."""
    parts = [policy] if is_module(policy) else getattr(policy, "__dict__", {}).values()
    return [part for part in parts if is_module(part)]


def parameters_of_forward(module: Any) -> set[str]:
    """Their names, which `torch.compile`, `DataParallel` and TorchScript would hide."""
    parallel = sys.modules["torch"].nn.parallel
    if isinstance(module, parallel.DataParallel | parallel.DistributedDataParallel):
        return parameters_of_forward(module.module)
    if hasattr(module, "_orig_mod"):
        return parameters_of_forward(module._orig_mod)  # noqa: SLF001
    if hasattr(module.forward, "schema"):
        return {argument.name for argument in module.forward.schema.arguments[2:]}
    return set(list(inspect.signature(module.forward).parameters)[1:])


def as_input(array: Array, module: Any) -> Any:
    """A tensor on the module's device, and if it holds floats, of the module's type."""
    torch = sys.modules["torch"]
    tensors = itertools.chain(module.parameters(), module.buffers())
    like = next((tensor for tensor in tensors if tensor.is_floating_point()), torch.empty(0))
    dtype = like.dtype if array.dtype.kind == "f" else None
    return torch.as_tensor(array, dtype=dtype, device=like.device)


def without_gradients() -> contextlib.AbstractContextManager[Any]:
    return sys.modules["torch"].no_grad()


def as_array(thing: Any, samples: bool) -> Any:
    """The numbers of a tensor, or of a distribution's sample or mode. All else is unchanged."""
    torch = sys.modules.get("torch")
    if torch and isinstance(thing, torch.distributions.Distribution):
        thing = thing.sample() if samples else _mode(thing)
    if not (torch and isinstance(thing, torch.Tensor)):
        return thing
    tensor = thing.detach().cpu()
    return (tensor.float() if tensor.dtype is torch.bfloat16 else tensor).numpy()


def _mode(distribution: Any) -> Any:
    """Of a squashed distribution it is the squashed mode of its base, as in SAC."""
    kinds = sys.modules["torch"].distributions
    if isinstance(distribution, kinds.Independent):
        return _mode(distribution.base_dist)
    if isinstance(distribution, kinds.TransformedDistribution):
        return kinds.ComposeTransform(distribution.transforms)(_mode(distribution.base_dist))
    try:
        return distribution.mode
    except NotImplementedError:
        raise ValueError(
            f"The policy returned a {type(distribution).__name__}, which has no mode. Return the "
            "actions."
        ) from None


@contextlib.contextmanager
def evaluation_mode(modules: Sequence[Any]) -> Iterator[None]:
    """Without dropout or learning of statistics. Afterwards each part has the mode that it had.

    Threads take turns, since the mode is kept in the module, as is SB3's last distribution.
    """
    with _evaluating if modules else contextlib.nullcontext():
        parts = [part for module in modules for part in module.modules()]
        modes = [(part, part.training) for part in parts if hasattr(part, "training")]
        try:
            for module in modules if any(was_training for _, was_training in modes) else ():
                with contextlib.suppress(NotImplementedError):  # an exported module has one mode
                    module.eval()
            yield
        finally:
            for part, was_training in modes:
                if part.training != was_training:
                    part.train(was_training)


@contextlib.contextmanager
def generators_kept() -> Iterator[None]:
    """Afterwards the global generators of Python, NumPy and PyTorch are where they were."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch = sys.modules.get("torch")
    gpus = range(torch.cuda.device_count()) if torch and torch.cuda.is_initialized() else ()
    try:
        with torch.random.fork_rng(gpus) if torch else contextlib.nullcontext():
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


@contextlib.contextmanager
def seeded_generators(seed: int) -> Iterator[None]:
    """As `generators_kept`, and meanwhile those generators follow this seed."""
    with generators_kept():
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(seed % 2**64)
        yield


def _renew_lock() -> None:
    global _evaluating
    _evaluating = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
