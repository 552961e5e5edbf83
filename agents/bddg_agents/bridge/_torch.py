"""Calls PyTorch modules, and leaves them as they were. It never imports PyTorch by itself."""

import contextlib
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


def has_numbers(tensor: Any) -> bool:
    """Not a placeholder, as in TorchRL's multi-agent networks, nor a sparse or quantised one."""
    torch = sys.modules["torch"]
    is_placeholder = tensor.is_meta or torch.nn.parameter.is_lazy(tensor)
    return not (is_placeholder or tensor.is_quantized) and tensor.layout is torch.strided


def as_input(array: Array, module: Any) -> Any:
    """A tensor on the module's device, and if it holds floats, of the module's type."""
    torch = sys.modules["torch"]
    tensors = itertools.chain(module.parameters(), module.buffers())
    like = next((tensor for tensor in tensors if tensor.is_floating_point()), torch.empty(0))
    dtype = like.dtype if array.dtype.kind == "f" else None
    return torch.as_tensor(array, dtype=dtype, device=like.device)


def without_gradients() -> contextlib.AbstractContextManager[Any]:
    return sys.modules["torch"].no_grad()


def as_array(thing: Any) -> Any:
    """The numbers of a tensor, or a distribution's most likely action. All else is unchanged."""
    torch = sys.modules.get("torch")
    if torch and isinstance(thing, torch.distributions.Distribution):
        thing = _mode(thing)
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
def random_state_kept() -> Iterator[None]:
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


def seed_global_generators(seed: int) -> None:
    """Those that `random_state_kept` puts back."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _renew_lock() -> None:
    global _evaluating
    _evaluating = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
