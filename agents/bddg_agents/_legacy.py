"""Opens the policy files and the pickles that earlier releases wrote."""

import contextlib
import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env import Settings
from bddg_env._support import redirect_modules

_REMOVED_MODULES = (
    *("_caution", "_reckoning", "_talk", "_traces"),
    *("bridge._actors", "bridge._groups", "bridge._modules", "bridge._seating", "bridge._seats"),
)
redirect_modules({f"bddg_agents.{module}": __name__ for module in _REMOVED_MODULES})


def keep_old_names() -> None:
    """Give a class that has moved its old name too. Both modules must be imported."""
    old, new = (vars(sys.modules[f"bddg_agents.{name}"]) for name in ("_reference", "_choosers"))
    old["NearestTarget"] = new["NearestTarget"]


class _Removed:
    """Stands in for an object of a class that is gone, and only holds its attributes."""


def __getattr__(name: str) -> Any:
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(name)
    return _Removed


def upgraded_notes(notes: dict[str, Any], file: Path) -> dict[str, Any]:
    """Before version 5, a policy file told some facts of a network only through its command."""
    command = str(notes.get("command"))
    is_joint = "--unaided" in command or "--algorithm general" in command
    implied: dict[str, Any] = {"took_turns": command.startswith("bddg train") and not is_joint}
    if command.startswith("train_rllib("):
        implied["solver_use"] = ["shaped reward"]
    if "units" not in notes and (task := _trained_on(file, command)):
        implied["units"] = task.units
    return implied | notes


def _trained_on(file: Path, command: str) -> Settings | None:
    """From the team sizes in the command, or else from the settings of the file's run."""
    if sizes := re.search(r"(?:--task |\(')(\d+)v(\d+)(?:-[\w-]+)?(?:[ ']|$)", command):
        return Settings(n_pursuers=int(sizes[1]), n_evaders=int(sizes[2]))
    for folder in file.resolve().parents[:3]:
        with contextlib.suppress(KeyError, OSError, TypeError, ValueError):
            run = json.loads((folder / "settings.json").read_bytes())
            if run["command"] == command:
                return Settings.from_arguments(**run["environment"])
    return None


def upgraded_policy(policy: Any) -> None:
    """Before release 0.3, a `Policy` kept its memories by thread, in objects of other classes."""
    stored = vars(policy)
    if "_kept_states" in stored:
        return
    policy.rng = stored.pop("_rng")
    policy.is_stochastic |= bool(stored.get("noise"))
    policy._configure(policy.settings)  # noqa: SLF001
    stored["_kept_states"] = {}
    for (_, agents), memory in stored.pop("_memories", {}).items():
        added = [(0, 0), (policy.memory_size - memory.shape[1], 0)]  # a part has come in front
        stored["_kept_states"][agents] = np.pad(memory, added, constant_values=np.inf)


def upgrade_team_policy(team_policy: Any, stored: dict[str, Any]) -> None:
    """Before release 0.3, a `TeamPolicy` had seats, or before that actors, that kept its state."""
    team, actors = stored["team"], stored.get("_actors")
    settings = stored.get("_settings") or stored["_format"].space().made_for["settings"]
    if actors is None:
        (policy, observation), old = stored["source"], stored["_player"]
    else:
        seats = [_with(actor=actor) for _, actor in actors]
        policies = stored.get("_parts") or [_policy_of(actor) for _, actor in actors]
        policy, observation, old = policies[0], None, seats[0]
        if type(actors[0][0]) is int:
            policy = dict(zip(settings.agents[settings.team(team)], policies, strict=True))
            old = _with(_members=seats)
    messages = stored.get("messages", "heard")
    team_policy.__init__(policy, settings, team, observation=observation, messages=messages)
    player = vars(team_policy)["_player"]
    vars(team_policy).update(label=stored["label"], _state=_resumed(player, old, None))
    vars(team_policy)["_is_new"] = stored.get("_is_new", False)


def _resumed(player: Any, old: Any, memory: Any) -> Any:
    """Give a player the old one's random numbers and own memory, and return the old one's state.

    `memory` is what a mixture held for this member. Of that, only our agents' can be read.
    """
    if hasattr(old, "_weights"):
        player.rng, memory = vars(old)["_rng"], vars(old)["_memory"]
        drawn = memory[:, 0, 0].astype(int) if memory.size else np.zeros(0, int)
        pairs = enumerate(zip(player.members, vars(old)["_members"], strict=True))
        rest = memory[..., 1:] if memory.size else np.zeros((0, 0, 0))
        return drawn, [_resumed(new, member, rest[drawn == k]) for k, (new, member) in pairs]
    if hasattr(old, "_members"):
        pairs = enumerate(zip(player.members, vars(old)["_members"], strict=True))
        return [_resumed(new, member, None) for _, (new, member) in pairs]
    policy, actor = _policy_of(old.actor), vars(old.actor)
    if hasattr(policy, "_kept_states"):
        player.policy.rng, size = policy.rng, policy.memory_size
        if memory is not None:
            return memory[..., :size] if size and memory.size else None
        kept = [*vars(policy)["_kept_states"].values(), *actor.get("_memories", {}).values()]
        return kept[-1] if kept else None
    player.policy = policy if player.has_own_memory else player.policy
    state = actor.get("_state") if memory is None else None
    stacks = [vars(step).get("_stacked") for step in actor.get("_filters", ())]
    return (state, stacks) if "_filters" in actor else state


def _policy_of(actor: Any) -> Any:
    stored = vars(actor)
    return next(stored[k] for k in ("policy", "_policy", "_function", "_model") if k in stored)


def _with(**attributes: Any) -> _Removed:
    removed = _Removed()
    vars(removed).update(attributes)
    return removed
