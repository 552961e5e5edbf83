"""Whether a model was made for the game that it is asked to play."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from bddg_agents._units import check_goal, columns_for
from bddg_env import ActionFormat, Limits, Settings
from bddg_env._support import Array, name_of


def made_for(model: Any) -> dict[str, Any]:
    """What our environment noted on the model's action space; nothing, for an older model."""
    return getattr(getattr(model, "action_space", None), "made_for", {})


def steers_one(model: Any) -> bool:
    """Whether a model with such notes acts for a single agent."""
    noted = made_for(model)
    kept = {name: noted[name] for name in ("n_pursuers", "n_evaders", "action_type", "n_headings")}
    settings = Settings(**kept, assignment="committed" if noted["pursuers_choose"] else "optimal")
    if talking := noted.get("settings"):
        settings = replace(settings, pursuer_limits=Limits(message_size=talking.message_size))
    return model.action_space.shape == ActionFormat(settings).shape


def known_columns(model: Any, settings: Settings) -> Array:
    """Those of one agent's observation that the model takes."""
    trained = made_for(model).get("settings", settings)
    if trained.carrier:
        return np.arange(settings.observation_size)
    return columns_for(settings, trained.has_limits, trained.has_inertia)


def agents_steered(model: Any, settings: Settings, team: str, size: int, width: int) -> int:
    """Whether a row of the model's input is 1 agent or all `size`, each `width` features long.

    Raises if its actions differ.
    """
    space = getattr(model, "action_space", None)
    if not isinstance(space, spaces.Space):
        return 1 if _input_shape(model) == (width,) else size
    each, whole = (ActionFormat(settings).space(count) for count in (1, size))
    if space in (each, whole):
        return 1 if space == each else size
    cure = "Pass the task, action_type and n_headings that it was trained with."
    if isinstance(space, spaces.Discrete) and not settings.pursuers_choose:
        cure = f"If it has {space.n} headings, pass action_type='discrete', n_headings={space.n}."
    raise ValueError(
        f"The model acts in {space}, but here one of the {team} acts in {each}, and all that it "
        f"steers in {whole}. {cure}"
    )


def check_fit(model: Any, settings: Settings, team: str, shown: Callable[..., Any] | None) -> None:
    """Refuse a model whose notes tell of another game, or of another observation than `shown`."""
    if not (trained := made_for(model)):
        return
    _check_observation(trained.get("observation"), None if shown is None else name_of(shown))
    game = trained.get("settings") or Settings()
    check_goal(settings, bool(game.zone))
    if (game.hand_over == "choice") != (settings.hand_over == "choice"):
        raise ValueError(
            f"The model was trained with hand_over={game.hand_over or 'none'!r}, and its actions "
            "mean something else here. Pass that, or the task that it was trained on."
        )
    if game.carrier and not settings.carrier:
        raise ValueError("The model was trained with a coin. Pass carrier='hidden', or its task.")
    if game.message_size != settings.message_size:
        raise ValueError(
            f"The model was trained with message_size={game.message_size}, but here that is "
            f"{settings.message_size}. Pass the limits that it was trained with."
        )
    lacks_limits = game.has_limits > settings.has_limits or game.has_inertia > settings.has_inertia
    if lacks_limits and shown is None:
        raise ValueError("The model was trained with limits, and needs their columns. Pass them.")
    names = ["action_type", *["n_headings"] * (trained["action_type"] == "discrete")]
    if any(trained[name] != getattr(settings, name) for name in names):
        arguments = ", ".join(f"{name}={trained[name]!r}" for name in names)
        raise ValueError(f"The model was trained with other actions. Pass {arguments}.")
    if trained["pursuers_choose"] != settings.pursuers_choose:
        kind = "choose their targets" if trained["pursuers_choose"] else "are given their targets"
        raise ValueError(f"The model was trained where pursuers {kind}. Use a task of that kind.")
    then = f"{trained['team'] or team} of {trained['n_pursuers']}v{trained['n_evaders']}"
    if then != (now := f"{team} of {settings.n_pursuers}v{settings.n_evaders}"):
        warnings.warn(f"The model was trained as the {then}, but plays the {now}.", stacklevel=2)


def _check_observation(then: str | None, now: str | None) -> None:
    if then and not now:
        raise ValueError(
            f"The model was trained on the observation function {then}. Pass observation={then}, "
            f"or for an opponent, TeamPolicy(model, settings, team, observation={then})."
        )
    if now and not then:
        raise ValueError(
            f"The model was trained on the standard observation, not on the function {now}. "
            "Leave out observation=."
        )
    if then != now:
        warnings.warn(
            f"The model was trained on the observation function {then}, but is shown {now}.",
            stacklevel=2,
        )


def _input_shape(model: Any) -> tuple[int, ...]:
    """As scikit-learn, d3rlpy or SB3 tell it; empty if the model does not."""
    if hasattr(model, "n_features_in_"):
        return (model.n_features_in_,)
    space = getattr(model, "observation_space", None)
    return tuple(getattr(model, "observation_shape", None) or getattr(space, "shape", None) or ())
