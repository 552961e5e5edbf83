"""What a policy tells of its training: the solver's help, and the steps that it took."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from bddg_agents._policy import BuiltIn
from bddg_agents._reference import Guided, Memoryless
from bddg_agents.bridge import _sb3
from bddg_agents.bridge._contract import owner_of
from bddg_agents.bridge._fit import made_for, steers_one
from bddg_agents.bridge._loading import load, parts_of
from bddg_env import Settings, Starts
from bddg_env._support import whole_number


def solver_use_in(settings: Settings, opponent: Any, asked: tuple[Any, ...] = ()) -> list[str]:
    """The help that a learner has in this game. `asked` is for models that train each other."""
    opponents = list(parts_of(load(opponent, settings)))
    helped = [
        part
        for part in opponents
        if not any(part is model for model in asked) and solver_use_of(part, asked)
    ]
    sources = settings.starts if isinstance(settings.starts, tuple) else [settings.starts]
    ranges = [part for part in sources if isinstance(part, Starts) and not settings.scenario]
    uses = {
        "shaped reward": settings.reward == "shaped",
        "saddle-point opponent": any(isinstance(part, Memoryless) for part in helped),
        "opponent with help": any(not isinstance(part, Memoryless) for part in helped),
        "given assignments": settings.assignment == "optimal" and len(settings.agents) > 2,
        "hand-over to optimal play": bool(settings.hand_over),
        "holdable starts": any(starts.holdable for starts in ranges),
        "cooperative starts": any(starts.cooperative for starts in ranges),
        "tight starts": any(starts.tight for starts in ranges),
    }
    return [name for name, used in uses.items() if used]


def solver_use_of(policy: Any, asked: tuple[Any, ...] = ()) -> set[str]:
    policy = policy.model if isinstance(policy, _sb3.SavedModel) else owner_of(policy)
    uses = _as_names(getattr(policy, "solver_use", None))
    if isinstance(policy, Guided):
        uses.add("calls to it at play")
    for notes in _notes(policy):
        uses |= _as_names(notes.get("solver_use"))
    noted = made_for(policy) if _has_its_training_space(policy) else {}
    if "settings" in noted:
        uses.update(solver_use_in(noted["settings"], None))
    for settings, opponent in _sb3.games_of(policy):
        with contextlib.suppress(FileNotFoundError):  # an opponent's file may be gone by now
            uses.update(solver_use_in(settings, None))
            uses.update(solver_use_in(settings, opponent, (*asked, policy)))
    if noted.get("opponents_solver_use") and "saddle-point opponent" not in uses:
        uses.add("opponent with help")
    return uses


def trained_steps_of(policy: Any) -> int | None:
    policy = owner_of(policy)
    counts = [getattr(policy, "trained_steps", None), *(n.get("steps") for n in _notes(policy))]
    if in_turns := [notes.get("steps") or 0 for notes in _notes(policy) if notes.get("took_turns")]:
        counts.append(sum(in_turns))
    if (samples := getattr(policy, "num_timesteps", None)) is not None:
        counts.append(-(-samples // _samples_per_step(policy)))
    known = [whole_number("trained_steps", count, 0) for count in counts if count is not None]
    return max(known, default=None)


def _has_its_training_space(policy: Any) -> bool:
    """SB3's models do, and our adapters. Others may have borrowed one for its shape."""
    is_ours = any(kind.__module__.startswith("bddg_") for kind in type(policy).__mro__)
    return is_ours or hasattr(policy, "num_timesteps")


def _samples_per_step(model: Any) -> int:
    """Where agents share a model, Stable-Baselines3 counts a step for each of them."""
    if not (noted := made_for(model)):
        return 1
    sizes = {"pursuers": noted["n_pursuers"], "evaders": noted["n_evaders"]}
    return sizes.get(noted["team"], sum(sizes.values())) if steers_one(model) else 1


def _notes(policy: Any) -> Iterator[Mapping[str, Any]]:
    """What a policy file says of each of its networks."""
    roles = getattr(policy, "about", {}) if isinstance(policy, BuiltIn) else {}
    return (notes for notes in roles.values() if isinstance(notes, Mapping))


def _as_names(uses: Any) -> set[str]:
    if isinstance(uses, bool):
        return {"declared help"} if uses else set()
    return {uses} - {""} if isinstance(uses, str) else set(map(str, uses or ()))
