"""A TorchRL actor as a policy for `evaluate`, behind the transforms that it was trained with."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from tensordict import TensorDict
from torchrl.envs import Compose, TensorDictPrimer, Transform, TransformedEnv
from torchrl.envs.utils import ExplorationType, set_exploration_type

from bddg_env._support import Array, name_of, one_of
from bddg_env.torchrl._env import Env

# Transforms by name, since not every release of TorchRL has them all.
_UNSEEN = {  # they change neither what an actor sees nor what its action does
    *("InitTracker", "PixelRenderTransform", "RewardSum", "StepCounter", "TensorDictPrimer"),
    *("Timer", "TrajCounter", "VideoRecorder", "DoubleToFloat"),
}
_WITHOUT_MEMORY = {"CatTensors", "ClipTransform", "RenameTransform", "VecNorm", "VecNormV2"}
_HOOKS = ("_call", "_step", "_inv_call")
_OWN_FUNCTION = "pass a function that prepares an array of observations and calls the actor"


class Policy:
    """One team's actor, for `evaluate`, `worst_case` or `opponent=`. It acts deterministically.

    The actor plays in evaluation mode, and is left in the mode that it had.

    Args:
        actor: A TensorDict module, recurrent or not.
        env: The environment that it was trained in, with its transforms. Those that normalise are
            applied, and learn nothing from being scored.
        team: Whose actions to take, if `env` has both teams. By default the first.
    """

    def __init__(self, actor: Any, env: Any, team: str | None = None) -> None:
        game, transforms = _unwrapped(env)
        team = one_of("team", team or next(iter(game._groups)), game._groups)
        self._team, self._device = game._groups[team], game.device
        self._size, self._module = len(game.group_map[self._team]), actor
        steers_all = all((group, "action") in actor.out_keys for group in game.group_map)
        if steers_all and game.team is None:
            self._module = actor.select_subsequence(out_keys=[(self._team, "action")])
        self._transforms = [_repeatable(t) for t in transforms if type(t).__name__ not in _UNSEEN]
        self._blank = _blank_memory(env, transforms)
        space: Any = game.vector_env.games.action_format.space(self._size, team)
        opposing = getattr(game.vector_env, "_opposing", None)
        space.made_for |= {
            "settings": game.settings,
            "opponents_solver_use": opposing.solver_use if opposing else [],
            "observation": game.observation and name_of(game.observation),
        }
        self.action_space, self.__name__ = space, "TorchRL policy"
        self._try_out(game.full_observation_spec_unbatched[self._team, "observation"].zero())

    def predict(
        self, observation: Array, state: Any, episode_start: Array, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """As in Stable-Baselines3, from (games, the team's observations end to end)."""
        size, is_init = len(observation), torch.as_tensor(episode_start)
        blank = self._blank.expand(size)
        data = blank.clone() if state is None else blank.where(is_init, blank.clone().update(state))
        seen = torch.as_tensor(observation).reshape(size, self._size, -1).clone()
        if self._team not in data.keys():  # noqa: SIM118
            data[self._team] = TensorDict({}, [size, self._size])
        data[self._team, "observation"], data["is_init"] = seen, is_init[:, None]
        transforms = [_frozen(transform) for transform in self._transforms]
        mode = ExplorationType.DETERMINISTIC if deterministic else ExplorationType.RANDOM
        with torch.no_grad(), set_exploration_type(mode), _evaluating(self._module):
            data = data.to(self._device)
            for transform in transforms:
                data = transform._step(data, data)
            data = self._module(data.to(next(self._module.parameters(), data).device))
            data = data.to(self._device)
            for transform in reversed(transforms):
                data = transform._inv_call(data)
        data, state = data.cpu(), None
        if "next" in data.keys():  # noqa: SIM118
            state = blank.clone().update(data["next"].select(*blank.keys(True, True), strict=False))
        return data[self._team, "action"].numpy(), None if state is None else state.to_dict()

    def _try_out(self, rows: torch.Tensor) -> None:
        """With two batch sizes, of which statistics kept for each game cannot fit both."""
        try:
            for size in (1, 2):
                observations = rows.cpu().expand(size, -1, -1).numpy()
                self.predict(observations, None, torch.ones(size).bool().numpy())
        except (KeyError, RuntimeError, TypeError, ValueError) as error:
            raise ValueError(
                f"The actor cannot play from ({self._team!r}, 'observation') alone, in batches of "
                f"any size ({error!s:.200}). It may read no other key, and statistics must be "
                "shared by all games, as with VecNormV2(reduce_batch_dims=True). Otherwise "
                f"{_OWN_FUNCTION}."
            ) from error


@contextmanager
def _evaluating(actor: torch.nn.Module) -> Iterator[None]:
    modes = {part: part.training for part in actor.modules()}
    try:
        actor.eval()
        yield
    finally:
        for part, was_training in modes.items():
            part.training = was_training


def _unwrapped(env: Any) -> tuple[Env, list[Transform]]:
    """Our environment, and the transforms from it outwards."""
    transforms: list[Transform] = []
    while isinstance(env, TransformedEnv):
        env, transforms = env.base_env, _flat(env.transform) + transforms
    if not isinstance(env, Env):
        raise TypeError(
            f"Expected an environment from bddg_env.torchrl.make, not a {type(env).__name__}. "
            "Make one with the settings and the transforms that the actor was trained with."
        )
    return env, transforms


def _flat(transform: Transform) -> list[Transform]:
    if isinstance(transform, Compose):
        return [inner for part in transform for inner in _flat(part)]
    return [transform]


def _repeatable(transform: Transform) -> Transform:
    kind = type(transform)
    is_elementwise = all(getattr(kind, hook) is getattr(Transform, hook) for hook in _HOOKS)
    if not (is_elementwise or kind.__name__ in _WITHOUT_MEMORY):
        raise ValueError(
            f"The actor was trained behind {kind.__name__}, which cannot be repeated here. Use "
            f"ObservationNorm, VecNormV2 or a recurrent module, or {_OWN_FUNCTION}."
        )
    return transform if hasattr(transform, "frozen_copy") else transform.clone()


def _frozen(transform: Transform) -> Transform:
    """Running statistics as they stand now. Keys other than the team's are passed over."""
    transform = transform.frozen_copy() if hasattr(transform, "frozen_copy") else transform
    transform.set_missing_tolerance(True)
    return transform


def _blank_memory(env: Any, transforms: list[Transform]) -> TensorDict:
    """What a recurrent actor begins one game with."""
    primers = [transform for transform in transforms if isinstance(transform, TensorDictPrimer)]
    for primer in primers:
        values = primer.default_value
        values = values.values() if isinstance(values, dict) else [values]
        is_zero = (not callable(value) and not torch.as_tensor(value).any() for value in values)
        if primer.random or not all(is_zero):
            raise ValueError(f"The actor's memory must begin at zero, or {_OWN_FUNCTION}.")
    keys = [key for primer in primers for key in primer.primers.keys(True, True)]
    return env.full_observation_spec_unbatched.zero().select(*keys).cpu()
