"""Learned networks that run on NumPy, their inputs, and their file format."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bddg_agents._legacy import upgraded_notes
from bddg_env._support import TEAMS, Array, one_of
from bddg_env.features import DX, DY, OWN_HEIGHT, SPEED, roster

FORMAT_VERSION = 5
"""That of the files that we write."""
KINDS = ("pilots", "whole", "crews", "general")
"""The kinds of policy that a file can hold."""
MAX_BYTES = 2**28
"""The most that a file may unpack to."""
_DAMAGE = (
    AttributeError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)

# A pilot steers from its own engagement alone, so one network suits teams of any size.
PILOT_SCALE = np.array([1, 1, 2, 4, 1, 1, 2, 2, 4, 2], np.float32)
"""With `PILOT_SHIFT`, spreads each feature over about [-1, 1]. Both are part of the file format."""
PILOT_SHIFT = np.array([0, 0, 1, 2.5, 0, 0, 0.5, 0.5, 3, 1], np.float32)
"""Taken from the scaled features."""
PAIR_FEATURES = 5
"""The length of the last axis of `pair_features`."""
WHOLE = "-whole"
"""After a team's name, the role of a network from a whole observation to a whole action."""
ACTORS = {"pursuers": "pursuers-actor", "evaders": "evaders-actor"}
"""By team, the roles of the general learner's actors."""
CRITIC = "critic"
"""The role of the general learner's critic."""

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "none": lambda x: x,
}


class Layer(NamedTuple):
    """A dense layer.

    Attributes:
        weights: (inputs, outputs)
        biases: (outputs,)
        activation: "tanh", "relu" or "none".
    """

    weights: Array
    biases: Array
    activation: str


Network = list[Layer]
"""Layers, from the first to the last."""


def forward(network: Network, inputs: Array) -> Array:
    """(..., outputs) from (..., inputs).

    A row's result does not depend on the other rows, so an episode replays alone bit for bit.
    """
    # A product of whole matrices would round a row by its place, so each is a product of its own.
    rows = np.ascontiguousarray(inputs).reshape(-1, 1, inputs.shape[-1])
    for weights, biases, activation in network:
        rows = rows @ weights
        rows += biases
        rows = _ACTIVATIONS[activation](rows)
    return rows.reshape(*inputs.shape[:-1], len(biases))


def pilot_features(rows: Array) -> Array:
    """(..., 10): a pilot's inputs, from (..., features) observations."""
    return rows[..., : len(PILOT_SCALE)] * PILOT_SCALE - PILOT_SHIFT


def pair_features(rows: Array, n_pursuers: int) -> Array:
    """(K, pursuers, evaders, features): each pair's sight line, speed ratio and evader height."""
    players = roster(rows)
    pursuers, evaders = players[:, :n_pursuers, None], players[:, None, n_pursuers:]
    dx, dy = evaders[..., DX] - pursuers[..., DX], evaders[..., DY] - pursuers[..., DY]
    speeds = pursuers[..., SPEED]
    ratio = np.abs(evaders[..., SPEED] / (speeds + (speeds == 0)))  # one out of range shows 0
    height = evaders[..., DY] + rows[:, OWN_HEIGHT, None, None]
    features = (
        3 * np.abs(dx) - 1,
        5 * dy - 2.5,
        4 * np.hypot(dx, dy) - 2.5,
        8 * ratio - 5,
        6 * height - 4,
    )
    return np.stack(np.broadcast_arrays(*features), axis=-1)


def crew_features(sights: Array, radius: float) -> tuple[Array, Array, Array]:
    """The inputs of a "duel" or a "pair" network, from (K, 1 or 2, 4) sight lines.

    They have no scale, and are mirrored so that the first line points to the right. Also returned
    are the sign of that mirror, and the length in which the network gives the evader's descent.
    """
    x, y, distances, ratios = np.moveaxis(sights, -1, 0)
    mirror = np.where(x[:, :1] < 0, -1, 1).astype(sights.dtype)
    gaps, ratios = np.maximum(distances - radius, 1e-6 * distances + 1e-20), ratios.clip(0.05, 0.97)
    columns = [x * mirror, y, 3 * radius / (radius + gaps) - 1, 4 * ratios - 2.5]
    columns.append(np.log(1 - ratios) + 1.2)
    if sights.shape[1] == 2:
        lead = np.diff(np.log(gaps * ratios), axis=1)  # which of the two arrives first
        columns += [np.tanh(lead / 2) * 2, np.tanh(2 * lead)]
    return np.hstack(columns, dtype=np.float32), mirror[:, 0], 1 / (1 / gaps).sum(axis=1)


def targets_from_scores(scores: Array) -> Array:
    """Each pursuer's evader, from (K, pursuers, evaders) scores.

    Sinkhorn's normalisation makes an evader that one pursuer wants less attractive to the others,
    and squaring sharpens the result. It knows nothing of the game: that is all in the scores.
    """
    # Later pursuers lean to later evaders by a hair, so that equal scores cannot collide.
    lean = 1e-3 * np.outer(*map(np.arange, scores.shape[1:]))
    shares = np.exp(scores.clip(-100, 100) + lean.clip(max=100)).transpose(1, 2, 0).copy()
    for _ in range(14):
        for _ in range(6):
            shares /= shares.sum(axis=0)
            shares /= shares.sum(axis=1, keepdims=True)
        shares = shares**2 + 1e-100
    return shares.argmax(axis=1).T


class PolicyFile(NamedTuple):
    """The content of a policy file.

    Attributes:
        kind: How its networks play. "pilots" steer from their own engagement, a "whole" network
            reads a whole observation, "crews" are those of minimax Q-learning, and "general" are
            those of the general learner.
        networks: By role.
        about: By role, the notes on its training.
    """

    kind: str
    networks: dict[str, Network]
    about: dict[str, Any]


def save_networks(path: Path, networks: Mapping[str, Network], about: Mapping[str, Any]) -> None:
    """Write an .npz file without pickle: the arrays, and a JSON header that describes them."""
    layout = {role: [layer.activation for layer in net] for role, net in networks.items()}
    header = {"format_version": FORMAT_VERSION, "kind": _kind_with(networks)}
    header |= {"activations": layout, "about": about}
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for role, network in networks.items():
        for k, layer in enumerate(network):
            arrays |= {f"{role}.{k}.weights": layer.weights, f"{role}.{k}.biases": layer.biases}
    np.savez_compressed(path, **arrays)


def load_networks(path: Path) -> tuple[dict[str, Network], dict[str, Any]]:
    """The networks in a file by role, and what the file says about their training."""
    return read_policy_file(path)[1:]


def read_policy_file(path: Path) -> PolicyFile:
    """From a file of any version."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
            if damaged := archive.testzip():
                raise ValueError(f"its {damaged} is damaged")
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise ValueError("its format is newer than this release; upgrade bddg-env")
            networks = {
                role: [
                    Layer(file[f"{role}.{k}.weights"], file[f"{role}.{k}.biases"], activation)
                    for k, activation in enumerate(activations)
                ]
                for role, activations in header["activations"].items()
            }
        if header["format_version"] < 5:
            about = {role: upgraded_notes(notes, path) for role, notes in header["about"].items()}
            return PolicyFile(_kind_with(networks), networks, about)
        return PolicyFile(one_of("kind", header["kind"], KINDS), networks, header["about"])
    except _DAMAGE as error:
        raise ValueError(
            f"{path} cannot be read as a policy ({error}). Use a policy.npz from `bddg train`."
        ) from None


def _kind_with(roles: Iterable[str]) -> str:
    kinds = {CRITIC: "general", "duel": "crews", **{team + WHOLE: "whole" for team in TEAMS}}
    return next((kinds[role] for role in roles if role in kinds), "pilots")
