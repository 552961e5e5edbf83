"""The one way in which our trainers save a policy."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from bddg_agents.networks import Network, save_networks
from bddg_env import Settings
from bddg_training._files import replacing


def save_policy(
    path: Path,
    networks: Mapping[str, Network],
    game: Settings,
    *,
    command: str,
    steps: int,
    solver_use: Iterable[str],
    took_turns: bool = False,
) -> None:
    """Write the networks, with all that `evaluate` and the leaderboard ask of their training.

    Networks that `took_turns` each played games of their own, and each for so many `steps`.
    """
    notes = {
        "command": command,
        "solver_use": list(solver_use),
        "steps": steps,
        "took_turns": took_turns,
        "units": game.units,
        "team_sizes": [game.n_pursuers, game.n_evaders],
        "zone": bool(game.zone),
        "limits": game.has_limits,
        "inertia": game.has_inertia,
    }
    with replacing(path) as scratch:
        save_networks(scratch, networks, dict.fromkeys(networks, notes))
