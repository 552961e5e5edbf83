"""Stable-Baselines3 models: their files, and the wrappers that they were trained behind.

Normalisation and frame stacking live in a model's VecEnv, not in the model. They are taken from
there, or from what its file shows of them.
"""

import contextlib
import importlib
import pickle
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bddg_agents.bridge._torch import generators_kept
from bddg_env import Settings, features
from bddg_env._support import Array, import_extra

# From inputs, the wrapper's state and which rows begin an episode, to new inputs and a state.
Wrapper = Callable[[Array, Any, Array], tuple[Array, Any]]

_ALGORITHMS = {  # PPO also opens A2C and TRPO, and TD3 opens DDPG
    "sb3_contrib": ("RecurrentPPO", "MaskablePPO", "TQC", "CrossQ", "QRDQN", "ARS"),
    "stable_baselines3": ("PPO", "SAC", "TD3", "DQN"),
}
_HARMLESS = {"VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper"}
_OWN_FUNCTION = "or pass a function that prepares the observations and calls the model."


class SavedModel(NamedTuple):
    model: Any
    statistics: Any  # a VecNormalize, or None


def load(path: Path, statistics: Path | None) -> SavedModel:
    for file in filter(None, (path, statistics)):
        if not file.is_file():
            raise FileNotFoundError(f"{file}: there is no such file. Check the path.")
    sb3 = import_extra("stable_baselines3", "train")
    try:
        stored = sb3.common.save_util.load_from_zip_file(path, device="cpu")[0] or {}
        normalizer = pickle.loads(statistics.read_bytes()) if statistics else None
    except (
        EOFError,
        RuntimeError,
        pickle.UnpicklingError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(
            f"{path} or its statistics are damaged ({error}). Save them again."
        ) from None
    if statistics and not isinstance(normalizer, sb3.common.vec_env.VecNormalize):
        raise ValueError(f"{statistics} holds no statistics. Write it with VecNormalize.save().")
    policy_class = stored.get("policy_class", object)
    for package, names in _ALGORITHMS.items():
        for name in names if package in sys.modules else ():  # reading the class has imported it
            algorithm = getattr(importlib.import_module(package), name)
            if issubclass(policy_class, tuple(algorithm.policy_aliases.values())):
                with generators_kept():  # loading seeds every global generator
                    return SavedModel(algorithm.load(path, device="cpu"), normalizer)
    raise ValueError(f"{path} holds no SB3 model that we know. Load it, and pass the model.")


def wrappers_of(model: Any, statistics: Any, input_size: int, each: int | None) -> list[Wrapper]:
    """What stood between the observations, `input_size` long, and the model in training.

    `each` is the length of one agent's standard observation, or None for a user's own.
    """
    if type(model).__name__ == "MaskablePPO":
        raise ValueError("MaskablePPO needs its masks. Pass a function that gives them to it.")
    env = model.get_env() if is_algorithm(model) else None
    if env is not None:
        wrappers = list(_around(env))[::-1]
    else:
        wrappers = _implied(model, statistics, input_size)
    frames = int(np.prod([step.frames for step in wrappers if isinstance(step, _Stack)]))
    shape = getattr(getattr(model, "observation_space", None), "shape", None)
    if shape not in (None, (frames * input_size,)):
        raise ValueError(
            f"The model takes observations of shape {shape}, but would get {frames * input_size} "
            f"features here. Use the task that it was trained on, {_OWN_FUNCTION}"
        )
    if not any(isinstance(step, _Normalize) for step in wrappers):
        _require_plain_inputs(model, each)
    return wrappers


def games_of(model: Any) -> list[tuple[Settings, Any]]:
    """The settings and the opponent of each different game in the model's environment."""
    env: Any = model.get_env() if is_algorithm(model) else None
    games = {}
    with contextlib.suppress(AttributeError, EOFError, OSError):  # none, closed, or not ours
        if env.has_attr("opponent"):  # asking for what is missing would end a worker process
            for settings, opponent in zip(
                *map(env.get_attr, ("settings", "opponent")), strict=True
            ):
                games[id(settings), id(opponent)] = settings, opponent
    return list(games.values())


def is_algorithm(model: Any) -> bool:
    return hasattr(model, "get_vec_normalize_env")


class _Normalize:
    def __init__(self, normalizer: Any) -> None:
        self._normalizer = normalizer

    def __call__(self, inputs: Array, state: None, starts: Array) -> tuple[Array, None]:
        return self._normalizer.normalize_obs(inputs), None


class _Stack:
    """As VecFrameStack: the newest frame last, and zeros for the time before an episode."""

    def __init__(self, frames: int) -> None:
        self.frames = frames

    def __call__(self, inputs: Array, before: Any, starts: Array) -> tuple[Array, Array]:
        size = inputs.shape[1]
        stacked = np.zeros((len(inputs), self.frames * size), np.float32)
        if not starts.all():
            stacked[~starts, :-size] = before[~starts, size:]
        stacked[:, -size:] = inputs
        return stacked, stacked


def _around(env: Any) -> Iterator[Wrapper]:
    """From the model inwards."""
    from stable_baselines3.common import vec_env

    while isinstance(env, vec_env.VecEnvWrapper):
        if isinstance(env, vec_env.VecNormalize):
            yield _Normalize(env)
        elif isinstance(env, vec_env.VecFrameStack):
            yield _Stack(env.stacked_obs.n_stack)
        elif type(env).__name__ not in _HARMLESS:
            warnings.warn(
                f"The model is run without its {type(env).__name__}. If that changes observations "
                "or actions, pass a function that does the same and calls the model.",
                stacklevel=2,
            )
        env = env.venv
    for wrapper in (gymnasium.ObservationWrapper, gymnasium.ActionWrapper):
        with contextlib.suppress(AttributeError, EOFError, OSError):  # closed, or not SB3's
            if any(env.env_is_wrapped(wrapper)):
                raise ValueError(
                    f"The model was trained behind a Gymnasium {wrapper.__name__}, which cannot "
                    f"be repeated here. Use VecNormalize and VecFrameStack, {_OWN_FUNCTION}"
                )


def _implied(model: Any, statistics: Any, input_size: int) -> list[Wrapper]:
    """Without its VecEnv, the model's own space shows a stack, which repeats every bound."""
    wrappers: list[Wrapper] = []
    low = getattr(getattr(model, "observation_space", None), "low", np.empty(0))
    frames, rest = divmod(low.size, input_size)
    if frames > 1 and not rest:
        bounds = low.reshape(-1, frames)
        if (bounds == bounds[:, :1]).all():
            wrappers.append(_Stack(frames))
    if statistics:
        shape = statistics.observation_space.shape
        if shape not in ((input_size,), low.shape):
            raise ValueError(
                f"The statistics, of shape {shape}, are not this model's. Give its own."
            )
        wrappers.insert(0 if shape == (input_size,) else 1, _Normalize(statistics))
    return wrappers


def _require_plain_inputs(model: Any, each: int | None) -> None:
    """A model remembers its last input, and in a plain observation a sight line is 1 or 0 long."""
    last = getattr(model, "_last_obs", None)
    if last is None or each is None:
        is_plain = getattr(model, "_last_original_obs", None) is None
    else:
        rows = np.reshape(last, (-1, each))
        lengths = np.hypot(rows[:, features.SIGHT_X], rows[:, features.SIGHT_Y])
        is_plain = bool((np.minimum(lengths, np.abs(lengths - 1)) < 1e-4).all())
    if not is_plain:
        raise ValueError(
            "The model was trained on normalised observations, and its statistics are missing. "
            "Name both files, as in model.zip+vecnormalize.pkl, load the model with "
            f"env=VecNormalize.load(...), {_OWN_FUNCTION}"
        )
