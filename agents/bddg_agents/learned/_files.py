"""Learned policies from their files."""

from pathlib import Path
from typing import Any

from bddg_agents._policy import BuiltIn, Policy
from bddg_agents.general import General
from bddg_agents.learned._crews import ByCrew
from bddg_agents.learned._pilots import Learned
from bddg_agents.learned._tasks import felt_kinds
from bddg_agents.learned._whole import Whole
from bddg_agents.networks import Network, load_networks, read_policy_file
from bddg_env import Settings
from bddg_env._support import TEAMS

_POLICIES: dict[str, Any] = {"pilots": Learned, "whole": Whole, "crews": ByCrew, "general": General}
_V0 = Path(__file__).parent / "v0"
GENERAL = Path(__file__).parent / "general"
SHIPPED = {name: Path(__file__).parent / f"{name}.npz" for name in ("pretrained", "unaided")}


def load_learned(path: Path, settings: Settings) -> BuiltIn:
    """From an .npz file, or from a run folder or checkpoint folder that holds one."""
    file = path / "policy.npz" if path.is_dir() else path
    if not file.is_file():
        raise FileNotFoundError(
            f"{file} does not exist. Give a run folder of `bddg train` with a finished checkpoint."
        )
    kind, networks, about = read_policy_file(file)
    return _POLICIES[kind](settings, networks, about)


def load_general(settings: Settings) -> Policy:
    """That of this kind of game and these team sizes, or else of the largest task of its kind."""
    sizes = f"{settings.n_pursuers}v{settings.n_evaders}"
    tasks = [sizes, f"{sizes}-committed", "5v3-committed"]
    if settings.assignment == "switching":
        tasks.insert(0, f"{sizes}-switching")
    if settings.zone:
        shape = "disc" if len(settings.zone.points) == 1 else "polygon"
        tasks = [f"{sizes}-{shape}", f"3v2-{shape}"]
    elif not felt_kinds(settings.limits("evaders")):
        kinds = felt_kinds(settings.limits("pursuers"))
        if len(kinds) == 1:
            tasks.insert(0, f"{sizes}-{kinds[0]}")
    task = next(task for task in tasks if (GENERAL / f"{task}.npz").exists())
    policy = load_learned(GENERAL / f"{task}.npz", settings)
    policy.shipped_for = dict.fromkeys(TEAMS, (task,))
    return policy


def load_for_any_size(name: str, settings: Settings) -> Policy:
    """`pretrained` or `unaided`, whose one file serves every task without limits."""
    policy = load_learned(SHIPPED[name], settings)
    policy.shipped_for = dict.fromkeys(TEAMS, ())
    return policy


def load_pretrained_v0(settings: Settings) -> Learned:
    """The networks trained on this task, or else on the largest task of its kind."""
    task = f"{settings.n_pursuers}v{settings.n_evaders}"
    exact = task + "-committed" * settings.pursuers_choose
    files = [exact if (_V0 / f"{exact}-pursuers.npz").exists() else "5v3"]
    if settings.pursuers_choose and files != [exact]:
        files.insert(0, "3v3-committed")  # for its assignment scorer; later pilots replace its own
    networks: dict[str, Network] = {}
    about: dict[str, Any] = {}
    for name in files:
        for team in TEAMS:
            found, training = load_networks(_V0 / f"{name}-{team}.npz")
            networks |= found
            about |= training
    policy = Learned(settings, networks, about)
    policy.shipped_for = {"pursuers": tuple(files), "evaders": (files[-1],)}
    return policy
