"""The worst witnesses, played again and cut down to what the page's player needs."""

import base64
import json
import math
from typing import Any

import numpy as np

from bddg_env import Games
from bddg_env._support import Array, other_team
from bddg_env.drawing import player_label
from bddg_training.evaluation._episode import Episode, open_match, record
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._witness import Witness

_MOST_WITNESSES = 5
_MOST_STEPS = 5000  # replayed for one result, after which no further witness is begun
_MOST_FRAMES, _FEW_FRAMES = 600, 60  # before a witness gets fewer than few, others are left out
_NUMBERS_PER_AGENT, _NUMBERS_PER_FRAME = 8, 3  # and two more for each team that senses an agent
_BYTES_PER_NUMBER = 16 / 3  # float32 in base 64
_BYTES_BESIDE_FRAMES = 6000  # a zone's outline, and the words


def worst_replays(worst: Evaluation, room: int) -> list[dict[str, Any]]:
    """As many as fit in `room` bytes, from the largest loss down."""
    gaps = worst.episodes["gap"]
    starts = np.lexsort([-gaps, -worst.episodes.get("loss", gaps)])[:_MOST_WITNESSES]
    replays, steps = list[dict[str, Any]](), 0
    for start in starts.tolist():
        witness = worst.witnesses[start]
        frames = min(_frames_within(room, witness), _MOST_FRAMES)
        if frames < (_FEW_FRAMES if replays else 2) or steps > _MOST_STEPS:
            break
        figures = {key: float(array[start]) for key, array in worst.episodes.items()}
        replays.append({"start": start, "figures": figures, **_replay(witness, frames)})
        room -= len(json.dumps(replays[-1]["film"])) + _BYTES_BESIDE_FRAMES
        steps += len(witness.actions)
    return replays


def _frames_within(room: int, witness: Witness) -> int:
    per_agent = _NUMBERS_PER_AGENT + 2 * len(_sensing_teams(witness))
    frame = (per_agent * len(witness.settings.agents) + _NUMBERS_PER_FRAME) * _BYTES_PER_NUMBER
    return int((room - _BYTES_BESIDE_FRAMES) / frame) - 1  # one frame's worth for the names


def _sensing_teams(witness: Witness) -> list[str]:
    """Those that are not shown the true game, the policy's first."""
    teams = witness.team, other_team(witness.team)
    return [team for team in teams if witness.settings.limits(team).on_sensing]


def _replay(witness: Witness, most_frames: int) -> dict[str, Any]:
    stride = math.ceil(len(witness.actions) / (most_frames - 1))
    episode, states = _played(witness, stride)
    settings, shown = witness.settings, np.array(list(states))
    columns = {key: np.array([state[key] for state in states.values()]) for key in states[0]}
    centre = episode.paths[0].mean(axis=0)  # float32 is too coarse for a game far from the origin
    moves = np.diff(episode.paths, axis=0, append=episode.paths[-1:])[shown]
    assert episode.regrets is not None
    arrays = {
        "steps": shown,
        "times": episode.times[shown],
        "values": episode.values[shown],
        "positions": episode.paths[shown] - centre,
        "taken": _degrees(moves),
        "optimal": _degrees(columns["optimal"]),
        "regrets": _up_to_the_next(shown, episode.regrets),
        "targets": columns["targets"],
        "active": columns["active"],
        **{f"{team}Beliefs": columns[team] - centre for team in _sensing_teams(witness)},
    }
    film = {
        "team": witness.team,
        "names": [player_label(k, settings.n_pursuers) for k in range(len(settings.agents))],
        "pursuers": settings.n_pursuers,
        "radius": settings.capture_radius,
        "border": -centre[1],
        "zone": settings.zone and _encoded(settings.zone.outline() - centre),
        "senses": {team: settings.limits(team).sensing_range for team in _sensing_teams(witness)},
        "arrays": {key: _encoded(array) for key, array in arrays.items()},
    }
    return {"witness": witness, "episode": episode, "stride": stride, "film": film}


def _played(witness: Witness, stride: int) -> tuple[Episode, dict[int, dict[str, Array]]]:
    """The episode, and by step what it does not record of every `stride`-th state and the last."""
    arguments, states = witness.arguments(), {}
    sides = arguments.pop("pursuers"), arguments.pop("evaders")
    match, games = open_match(*sides, arguments.pop("seed", 0), arguments)

    def note(games: Games) -> None:
        if games.steps[0] % stride == 0 or not games.running[0]:
            beliefs = {team: games.beliefs(team)[0] for team in _sensing_teams(witness)}
            states[int(games.steps[0])] = _state(games) | beliefs

    note(games)
    return record(match, games, True, note), states


def _state(games: Games) -> dict[str, Array]:
    headings, _ = games.action_format.decode(games.optimal_actions()[0])
    commits = games.choosing[0] and games.settings.assignment == "committed"
    moves = games.active[0] & games.running[0] & ~commits
    return {
        "optimal": headings * moves[:, None],
        "targets": games.assignments[0],
        "active": games.active[0],
    }


def _up_to_the_next(shown: Array, regrets: Array) -> Array:
    """For each frame, the sum over its steps. The last frame has none."""
    return np.add.reduceat(np.pad(regrets, [(0, 1), (0, 0)]), shown)


def _degrees(vectors: Array) -> Array:
    """From the x axis; NaN for standing still."""
    angles = np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0]))
    return np.where(vectors.any(axis=-1), angles % 360, np.nan)


def _encoded(array: Array) -> str:
    return base64.b64encode(array.astype("<f4").tobytes()).decode()
