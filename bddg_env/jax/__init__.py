"""The game in JAX, behind JaxMARL's interface. It needs the `jax` extra, but not JaxMARL."""

from bddg_env import _legacy
from bddg_env._support import import_extra as _import_extra

_import_extra("jax", "jax")

from bddg_env.jax._env import Env, make  # noqa: E402
from bddg_env.jax._state import State  # noqa: E402

__all__ = ["Env", "State", "make"]

_legacy.keep_old_names()
