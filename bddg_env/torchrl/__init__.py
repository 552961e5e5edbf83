"""The game as a natively batched TorchRL environment. It needs the `torchrl` extra."""

from bddg_env._support import import_extra as _import_extra

_import_extra("torchrl", "torchrl")

from bddg_env.torchrl._env import Env, make  # noqa: E402
from bddg_env.torchrl._policy import Policy  # noqa: E402

__all__ = ["Env", "Policy", "make"]
