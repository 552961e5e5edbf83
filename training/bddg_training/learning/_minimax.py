"""The unaided learner: minimax Q-learning of one evader against a crew of one or two.

One network gives the evader's remaining descent D, and a vector g for each player. A player who
takes the heading a gives away |g| - g . a of that descent, so the best reply to any opponent is
along g, and Q needs no search over actions. This is the normalised advantage function of Gu et al.
(2016), with a cosine for its parabola. It learns off policy, from replays of all earlier play.

The only reward is the evader's own change of height, which sums to its outcome.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from bddg_agents.networks import Network, crew_features
from bddg_env import Games, Settings, Starts, features
from bddg_env._support import Array
from bddg_training.learning._config import TrainConfig
from bddg_training.learning._export import to_network
from bddg_training.learning._learner import Learner, save_states


class _Plan(NamedTuple):
    crew: int
    games: int
    hidden: list[int]
    replays: int  # rollouts that a turn learns from


_PLANS = {"duel": _Plan(1, 50, [64, 64], 12), "pair": _Plan(2, 150, [96, 96, 96], 8)}
_ROLLOUT = 50  # steps
_KEPT_ROLLOUTS = 400
_MINIBATCH, _LEARNING_RATE, _LAMBDA = 384, 4e-3, 0.95
_NOISE = 0.4  # radians
_ALOFT = 1000  # the border changes no optimal heading, so the games are played far above it
_STARTS = Starts(
    x=(0, 16),
    pursuer_y=(_ALOFT - 8, _ALOFT + 3),
    evader_y=(_ALOFT, _ALOFT + 5),
    evader_speeds=(0.45, 0.9),
    holdable=False,
)


class _Seen(NamedTuple):
    """Games as the network sees them, once with each pursuer first."""

    inputs: Tensor  # (..., crew, features)
    mirror: Tensor  # (..., crew)
    length: Tensor  # in which the network gives the descent


class _Rollout(NamedTuple):
    """Tensors begin with (steps, games). Those of `seen` have one more step."""

    seen: _Seen
    headings: Tensor  # of the crew, then of the evader
    descent: Tensor
    caught: Tensor
    ended: Tensor


class MinimaxLearner(Learner):
    """It plays only duels and pairs, whatever the task."""

    roles, default_steps = tuple(_PLANS), 1_000_000
    turn_steps = _ROLLOUT * sum(plan.games for plan in _PLANS.values())

    def start(self, checkpoint: Path | None) -> None:
        self._crews = [_Crew(role, self.config, checkpoint) for role in self.roles]

    def take_turn(self, progress: float) -> None:
        for crew in self._crews:
            crew.take_turn(progress)

    def networks(self) -> dict[str, Network]:
        return {crew.role: to_network([crew.model]) for crew in self._crews}

    def save(self, folder: Path) -> None:
        for crew in self._crews:
            crew.save(folder)


class _Crew:
    """The "duel" or the "pair" network in training. It plays both sides."""

    def __init__(self, role: str, config: TrainConfig, checkpoint: Path | None) -> None:
        self.role, self._plan, self._turns = role, _PLANS[role], 0
        crew, self._top_rate = self._plan.crew, config.learning_rate or _LEARNING_RATE
        rules = Settings(
            n_pursuers=crew, n_evaders=1, assignment=(0,) * crew, starts=_STARTS, max_cycles=64
        )
        self._games, self._replays = Games(self._plan.games, rules), list[_Rollout]()
        self._games.reset(0)
        inputs = self._see().inputs.shape[-1]
        with torch.random.fork_rng([]):
            torch.manual_seed(config.seed)
            self.model = nn.Sequential(*create_mlp(inputs, 5, self._plan.hidden))
        self._optimizer = torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99), fused=True)
        if checkpoint:
            stored = torch.load(checkpoint / f"{role}.zip", weights_only=True)
            self.model.load_state_dict(stored["model"])
            self._optimizer.load_state_dict(stored["optimizer"])
            self._turns = stored["turns"]
        self._rng = np.random.default_rng([config.seed, self._turns, crew])
        self._games.reset(int(self._rng.integers(2**62)))

    def take_turn(self, progress: float) -> None:
        """Play one rollout, and learn from a few, `progress` of the way through the run."""
        self._replays = [*self._replays[-_KEPT_ROLLOUTS:], self._play()]
        self._optimizer.param_groups[0]["lr"] = self._top_rate * (1 - progress)
        picks = self._rng.permutation(len(self._replays))[: self._plan.replays]
        lessons = [self._lessons(self._replays[pick]) for pick in picks]
        columns = [torch.cat(parts) for parts in zip(*lessons, strict=True)]
        order = torch.from_numpy(self._rng.permutation(len(columns[0])))
        for batch in zip(*(column[order].split(_MINIBATCH) for column in columns), strict=True):
            self._optimizer.zero_grad()
            self._loss(*batch).backward()
            self._optimizer.step()
        self._turns += 1

    def save(self, folder: Path) -> None:
        states = {"model": self.model.state_dict(), "optimizer": self._optimizer.state_dict()}
        save_states(states | {"turns": self._turns}, folder / f"{self.role}.zip")

    def _see(self) -> _Seen:
        rules, crew = self._games.settings, self._plan.crew
        sights = self._games.observe("pursuers")[..., : 4 * crew].reshape(-1, crew, 4)
        sights[..., features.DISTANCE] *= rules.units[0]
        inputs, mirror, length = map(torch.from_numpy, crew_features(sights, rules.capture_radius))
        return _Seen(inputs.unflatten(0, (-1, crew)), mirror.view(-1, crew), length[::crew])

    def _ask(self, inputs: Tensor, mirror: Tensor) -> tuple[Tensor, Tensor]:
        """For each pursuer: its g and the evader's, and the log of the descent in its `length`."""
        outputs = self.model(inputs)
        flip = torch.stack([mirror, torch.ones_like(mirror)], -1)
        return outputs[..., :4].unflatten(-1, (2, 2)) * flip[..., None, :], outputs[..., 4]

    @torch.no_grad()
    def _play(self) -> _Rollout:
        games, seen, steps = self._games, [self._see()], []
        for _ in range(_ROLLOUT):
            vectors = self._ask(*seen[-1][:2])[0].numpy()
            best = np.concatenate([vectors[:, :, 0], vectors[:, :1, 1]], axis=1)
            noise = self._rng.laplace(0, _NOISE / math.sqrt(2), best.shape[:-1])
            angles = np.arctan2(best[..., 1], best[..., 0]) + noise
            headings = np.stack([np.cos(angles), np.sin(angles)], -1, dtype=np.float32)
            before = self._heights()
            games.step(headings)
            descent = (before - self._heights()).astype(np.float32)
            steps.append((headings, descent, games.terminated, ended := ~games.running))
            if ended.any():
                games.reset(options={"reset_mask": ended})
            seen.append(self._see())
        played = (torch.from_numpy(np.stack(parts)) for parts in zip(*steps, strict=True))
        return _Rollout(_Seen(*map(torch.stack, zip(*seen, strict=True))), *played)

    def _heights(self) -> Array:
        return self._games.positions[:, -1, 1]

    @torch.no_grad()
    def _lessons(self, rollout: _Rollout) -> tuple[Tensor, ...]:
        """The arguments of `_loss` for each step, by the network as it is now."""
        (inputs, mirror, length), headings, descent, caught, ended = rollout
        vectors, logarithm = self._ask(inputs, mirror)
        expected = logarithm.mean(-1).exp() * length
        stride = self._games.settings.capture_radius
        surprise = descent + expected[1:] * ~caught - expected[:-1]
        # What the players' own mistakes explain is no error. That makes old play as good as new.
        explained = stride * _given_away(vectors[:-1], headings).mean(-1)
        errors = (surprise - explained) * (caught | ~ended)
        for step in reversed(range(_ROLLOUT - 1)):
            errors[step] += _LAMBDA * errors[step + 1] * ~ended[step]
        wanted = logarithm[:-1].mean(-1) + (errors / expected[:-1]).clamp(-1, 1)
        columns = inputs[:-1], mirror[:-1], headings, wanted, surprise / stride, ~ended
        return tuple(column.flatten(0, 1) for column in columns)

    def _loss(
        self,
        inputs: Tensor,
        mirror: Tensor,
        headings: Tensor,
        wanted: Tensor,
        surprise: Tensor,
        is_whole_step: Tensor,
    ) -> Tensor:
        vectors, logarithm = self._ask(inputs, mirror)
        unexplained = (_given_away(vectors, headings) - surprise[:, None]) * is_whole_step[:, None]
        return _huber(logarithm - wanted[:, None]) + _huber(unexplained)


def _given_away(vectors: Tensor, headings: Tensor) -> Tensor:
    """How much further the evader descends than in perfect play, for each unit of stride."""
    moves = headings[..., :-1, :], headings[..., -1:, :]
    pairs = zip(vectors.unbind(-2), moves, strict=True)
    crew, evader = (g.norm(dim=-1) - (g * a).sum(-1) for g, a in pairs)
    return crew.sum(-1, keepdim=True) - evader


def _huber(errors: Tensor) -> Tensor:
    return nn.functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=0.05)
