"""The arguments in Gymnasium's `spec`, in a form that `spec.to_json()` can write."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from bddg_env.envs._attributes import ATTRIBUTES
from bddg_env.scenarios._scenario import Scenario

_PLAIN = (*ATTRIBUTES, "opponent")


class HasSpec:
    """Gymnasium sets the spec, with the arguments just as the user gave them."""

    @property
    def spec(self) -> EnvSpec | None:
        """What Gymnasium made this environment from, with its settings as plain data."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if isinstance(spec, EnvSpec):
            given = {name: spec.kwargs[name] for name in _PLAIN if name in spec.kwargs}
            self._take_spec(spec)
            spec = replace(spec, kwargs=spec.kwargs | _plain(given))
        vars(self)["spec"] = spec

    def _take_spec(self, spec: EnvSpec) -> None:
        pass


def _plain(value: Any) -> Any:
    if callable(value) or hasattr(value, "predict"):  # a function or a policy, such as a Sequential
        return value
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "__geo_interface__"):
        return _plain(value.__geo_interface__)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
