"""The worst witnesses, played again and cut down to what the page's player needs."""

import base64
import json
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bddg_env import Games
from bddg_env._support import TEAMS, Array, other_team
from bddg_env.drawing import player_label
from bddg_training.evaluation._episode import Episode
from bddg_training.evaluation._regret import motion_limits
from bddg_training.evaluation._results import Evaluation, worst_first
from bddg_training.evaluation._witness import Witness, play_again

_MOST_WITNESSES, _MOST_VIEWERS = 5, 12  # the latter for each team
_MOST_STEPS = 5000  # replayed for one result, after which no further witness is begun
_MOST_FRAMES, _FEW_FRAMES = 600, 60  # before a witness gets fewer than few, others are left out
_FEWEST_FRAMES = 4  # the first, the last, and those before and after the step that lost the game
_NUMBERS_PER_AGENT, _NUMBERS_PER_FRAME = 8, 3  # without limits or a choice of targets
_BYTES_PER_NUMBER = 16 / 3  # float32 in base 64
_BYTES_BESIDE_FRAMES = 7000  # a zone's outline, and the words


class Case(NamedTuple):
    """A start, its witness, and the result whose figures that witness stands for."""

    start: int
    witness: Witness
    source: Evaluation


def worst_cases(result: Evaluation) -> list[Case]:
    """From the largest loss down. A search may not have covered the worst start."""
    searched = result.worst_case or result
    cases = [Case(*entry, searched) for entry in enumerate(searched.witnesses)]
    cases += [Case(*entry, result) for entry in result.opponent_witnesses.items()]
    if not cases:
        return []
    figures = {
        key: np.array([case.source.episodes[key][case.start] for case in cases])
        for key in searched.episodes.keys() & {"gap", "loss"}
    }
    by_start: dict[int, Case] = {}
    for index in worst_first(figures):
        by_start.setdefault(cases[index].start, cases[index])
    return list(by_start.values())[:_MOST_WITNESSES]


def replays_of(cases: list[Case], room: int) -> list[dict[str, Any]]:
    """The first that fit in `room` bytes."""
    replays, steps = list[dict[str, Any]](), 0
    for start, witness, source in cases:
        frames = min(_frames_within(room, witness), _MOST_FRAMES)
        if frames < (_FEW_FRAMES if replays else _FEWEST_FRAMES) or steps > _MOST_STEPS:
            break
        figures = {key: float(array[start]) for key, array in source.episodes.items()}
        is_mean = source.episodes["steps"].dtype.kind == "f"  # over a mixture's members
        replays.append({"start": start, "figures": figures, "is_mean": is_mean})
        replays[-1] |= {"is_searched": bool(source.witnesses), **_replay(witness, frames)}
        room -= len(json.dumps(replays[-1]["film"])) + _BYTES_BESIDE_FRAMES
        steps += len(witness.actions)
    return replays


def _frames_within(room: int, witness: Witness) -> int:
    per_agent = _NUMBERS_PER_AGENT + 2 * len(_viewers(witness)) + witness.settings.message_size
    per_agent += bool(motion_limits(witness.settings)) + witness.settings.pursuers_choose
    frame = (per_agent * len(witness.settings.agents) + _NUMBERS_PER_FRAME) * _BYTES_PER_NUMBER
    return int((room - _BYTES_BESIDE_FRAMES) / frame) - 1  # one frame's worth for names and fates


def _viewers(witness: Witness) -> dict[str, range]:
    """The players of each team or agent that is not shown the true game, the policy's first."""
    settings, viewers = witness.settings, {}
    for team in (witness.team, other_team(witness.team)):
        players, names = range(len(settings.agents))[settings.team(team)], settings.viewers(team)
        for k, name in enumerate(names[: _MOST_VIEWERS * settings.limits(team).on_sensing]):
            viewers[name] = players if name == team else players[k : k + 1]
    return viewers


def _senses(witness: Witness) -> list[dict[str, Any]]:
    """For each viewer, its name, its players, and each player's ranges that can be drawn."""
    settings = witness.settings
    ranges = [settings.player_limits(name) for name in ("sensing_range", "teammate_range")]
    return [
        {
            "name": name,
            "label": f"the {name}" if name in TEAMS else player_label(own[0], settings.n_pursuers),
            "agents": list(own),
            "ranges": [[k, r[k]] for k in own for r in ranges if 0 < r[k] < math.inf],
        }
        for name, own in _viewers(witness).items()
    ]


def _replay(witness: Witness, most_frames: int) -> dict[str, Any]:
    episode, optimal, active, penalty = _played(witness)
    assert episode.blame is not None
    assert episode.limit_costs is not None
    settings, blame, steps = witness.settings, episode.blame[witness.team], len(episode.times) - 1
    stride, opening = math.ceil(steps / (most_frames - _FEWEST_FRAMES + 1)), blame.step or 0
    shown = np.union1d(np.arange(0, steps, stride), [opening, opening + 1, steps])
    centre = episode.paths[0].mean(axis=0)  # float32 is too coarse for a game far from the origin
    moves = np.diff(episode.paths, axis=0, append=episode.paths[-1:])[shown]
    arrays = {
        "steps": shown,
        "times": episode.times[shown],
        "values": episode.values[shown],
        "positions": episode.paths[shown] - centre,
        "taken": _degrees(moves),
        "optimal": _degrees(optimal[shown]),
        "active": active[shown],
        **_accounts(episode, shown),
    }
    for viewer in _viewers(witness):
        arrays[f"{viewer}Beliefs"] = (episode.beliefs or {})[viewer][shown] - centre
    if episode.messages is not None:
        said = np.pad(episode.messages, [(0, 1), (0, 0), (0, 0)], constant_values=np.nan)
        arrays["messages"] = said[shown]
    film = {
        "team": witness.team,
        "names": [player_label(k, settings.n_pursuers) for k in range(len(settings.agents))],
        "pursuers": settings.n_pursuers,
        "radius": settings.capture_radius,
        "border": -centre[1],
        "zone": settings.zone and _encoded(settings.zone.outline() - centre),
        "senses": _senses(witness),
        "messageSizes": {team: settings.limits(team).message_size for team in TEAMS},
        "commits": settings.opening_steps - 1 if settings.assignment == "committed" else None,
        "fates": _fates(episode, active[-1]),
        "opening": shown.tolist().index(opening),
        "hasLost": blame.step is not None,
        "blamed": blame.agent and settings.agents.index(blame.agent),
        "breacher": blame.breacher and settings.agents.index(blame.breacher),
        "arrays": {key: _encoded(array) for key, array in arrays.items()},
    }
    pursuers, evaders = (episode.limit_costs[:, settings.team(team)].sum() for team in TEAMS)
    rest = replace(episode, score=episode.values[-1]).unexplained + pursuers - evaders
    facts = {"stride": stride, "rest": rest, "penalty": penalty}
    return {"witness": witness, "episode": episode, "film": film, **facts}


def _played(witness: Witness) -> tuple[Episode, Array, Array, float]:
    """The episode, each state's optimal headings and active players, and the breach penalty."""
    optimal, active, penalties = [], [], []

    def note(games: Games) -> None:
        headings, _ = games.action_format.decode(games.optimal_actions()[0])
        moves = games.active[0] & games.running[0] & ~games.waiting[0]
        optimal.append(headings * moves[:, None])
        active.append(games.active[0])
        penalties.append(float(games.breach_penalty[0]))

    episode = play_again(witness, witness.arguments(), note)
    return episode, np.array(optimal), np.array(active), penalties[0]


def _accounts(episode: Episode, shown: Array) -> dict[str, Array]:
    """Each frame's costs and targets. The last frame keeps the targets of the last step."""
    regrets, limit_costs = episode.regrets, episode.limit_costs
    targets, solver_targets = episode.targets, episode.solver_targets
    assert regrets is not None
    assert limit_costs is not None
    assert targets is not None
    assert solver_targets is not None
    steps = shown.clip(max=len(regrets) - 1)
    arrays = {"regrets": _up_to_the_next(shown, regrets), "targets": targets[steps]}
    if motion_limits(episode.settings):
        arrays["limitCosts"] = _up_to_the_next(shown, limit_costs)
    if episode.settings.pursuers_choose:
        arrays["solverTargets"] = solver_targets[steps]
    return arrays


def _fates(episode: Episode, is_active: Array) -> list[str]:
    """How each evader finished, if it did. A decoy that arrives makes no breach."""
    evaders = episode.settings.team("evaders")
    is_caught = episode.settings.heights(episode.paths[-1, evaders]) > 0
    cases = [is_active[evaders], is_caught, episode.start.evader_weights > 0]
    return np.select(cases, ["", "capture", "breach"], "arrival").tolist()


def _up_to_the_next(shown: Array, regrets: Array) -> Array:
    """For each frame, the sum over its steps. The last frame has none."""
    return np.add.reduceat(np.pad(regrets, [(0, 1), (0, 0)]), shown)


def _degrees(vectors: Array) -> Array:
    """From the x axis; NaN for standing still."""
    angles = np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0]))
    return np.where(vectors.any(axis=-1), angles % 360, np.nan)


def _encoded(array: Array) -> str:
    return base64.b64encode(array.astype("<f4").tobytes()).decode()
