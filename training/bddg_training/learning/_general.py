"""The general learner: PPO in self-play, with an actor for each team and a critic of one evader.

The game is zero-sum and its reward is a sum over evaders, so one critic serves everybody, and each
agent is credited with the part of its own focus. `bddg_agents.general` has what the networks see,
and how the pursuers choose. Nothing here comes from the game's solution, except the starts of
`Recipe.keeps_filters`.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from bddg_agents import TeamPolicy
from bddg_agents.general import Sight, Viewer, choose, describe, joint_choices
from bddg_agents.networks import ACTORS, CRITIC, Network
from bddg_env import Games, Settings, Starts, features
from bddg_env._support import Array
from bddg_training import unaided
from bddg_training.evaluation._suites import Suite
from bddg_training.learning._config import TrainConfig
from bddg_training.learning._export import to_network
from bddg_training.learning._learner import Learner, save_states

_MAX_PLAYERS = 64
_LONG_RUN = 4_000_000  # steps


class Box(NamedTuple):
    """Games in which all players start in one square, measured in the extent of the task's."""

    games: int
    side: float
    floor: float


@dataclass(frozen=True)
class Recipe:
    """The hyperparameters."""

    games: int = 80  # from the task's own starts
    # Small boxes let a random pursuer stumble on captures, and all of them show states that
    # self-play would not reach, but that another opponent could.
    boxes: tuple[Box, ...] = (
        Box(40, 0.06, 0.1),
        Box(40, 0.07, 0),
        Box(50, 0.2, 0.4),
        Box(40, 1.5, 0),
    )
    keeps_filters: bool = False  # of the task's starts. They use the solver, and the run says so
    # On a detour an evader adds a random angle to its heading, and so shows the pursuers what
    # self-play would not. Neither its actor nor the critic learns from those steps.
    detours: float = 0.0  # the chance, in a step, to begin one
    detour_steps: float = 10  # their mean length
    rollout: int = 10  # decisions of each game between updates
    # Holding a decision for 2 steps, or 4 in a long run, makes them cheap. But evaders then learn
    # dodges that fail against a quicker pursuer, so the hold is halved at these points of the run.
    halvings: tuple[float, ...] = (0.8, 0.9)
    noise: tuple[float, float] = (0.7, 0.2)  # of headings in radians, at first and at last
    random_choices: float = 0.25  # share of games, so that the critic knows all choices
    actor_layers: tuple[int, ...] = (64, 64)
    critic_layers: tuple[int, ...] = (96, 96)
    learning_rate: float = 4e-3  # falls to 0
    epochs: int = 2
    minibatches: int = 4
    clip: float = 0.2
    gae_lambda: float = 0.9  # there is no discount, which would pay evaders to stall


# Under limits the hard part is the last few steps, so the boxes are of about that reach.
_LIMITED = Recipe(boxes=(Box(90, 0.25, 0.15), Box(50, 0.45, 0.1), Box(30, 1.5, 0)), detours=0.05)
# Where to look for an unseen evader depends on where evaders start, and on their running away.
_SHORTSIGHTED = Recipe(
    games=190,
    boxes=(Box(30, 0.25, 0.15), Box(30, 0.45, 0.1)),
    keeps_filters=True,
    detours=0.03,
    detour_steps=60,
)


class _Rollout(NamedTuple):
    """Tensors begin with (decisions, games). `inputs` has one more decision."""

    inputs: Tensor  # (..., agents, inputs)
    headings: Tensor  # (..., agents, 2)
    noise: Tensor  # (..., agents)
    counts: Tensor  # (..., agents): it was active, and the step limit did not cut its step off
    is_own: Tensor  # (..., agents): it was on no detour
    targets: Tensor  # (..., pursuers)
    rewards: Tensor  # (..., evaders, 2): the change in weighted height, and 1 for a breach
    goes_on: Tensor  # (..., evaders)


class GeneralLearner(Learner):
    roles, default_steps, recipe = ("general",), 10_000_000, Recipe()

    def __init__(self, config: TrainConfig, task: Settings) -> None:
        super().__init__(config, task)
        if task.has_limits:
            self.recipe = _SHORTSIGHTED if task.limits("pursuers").sensing_range else _LIMITED
        if self.recipe.keeps_filters:
            self.solver_use = TeamPolicy.solver_use_in(_own_game(task, self.recipe))
        self._n_games = self.recipe.games + sum(box.games for box in self.recipe.boxes)
        is_long = (config.steps or self.default_steps) >= _LONG_RUN
        self._first_hold = 4 if is_long else 2
        self.turn_steps = self._n_games * self.recipe.rollout * self._first_hold

    def turns(self, steps: int) -> int:
        """Rounded down, since steps are a budget."""
        if steps < self.turn_steps:
            raise ValueError(f"The general learner needs at least {self.turn_steps:,} steps.")
        return steps // self.turn_steps

    def start(self, checkpoint: Path | None) -> None:
        stored = torch.load(checkpoint / "general.zip", weights_only=True) if checkpoint else {}
        recipe, self._turns = self.recipe, stored.get("turns", 0)
        self._rng = np.random.default_rng([self.config.seed, self._turns])
        self._batches = _batches(self.task, recipe)
        for games in self._batches:
            games.reset(int(self._rng.integers(2**62)))
        self._targets = self._gather("assignments").T
        self._detours = np.zeros((self._n_games, len(self.task.agents)), np.float32)
        notes = {"zone": bool(self.task.zone), "limits": self.task.has_limits}
        self._viewer = Viewer(self._batches[0].settings, notes)
        self._memory = np.zeros((self._n_games * len(self.task.agents), self._viewer.memory_size))
        sight = self._look()[1]
        inputs = describe(sight, sight.targets(self.task.n_pursuers)).shape[-1]
        with torch.random.fork_rng([]):
            torch.manual_seed(self.config.seed)
            actors = {role: _new_model(inputs, recipe.actor_layers, 1) for role in ACTORS.values()}
            critic = _new_model(inputs, recipe.critic_layers, 0.1)
        self._models = nn.ModuleDict(actors | {CRITIC: critic})
        parameters = self._models.parameters()
        self._optimizer = torch.optim.AdamW(parameters, betas=(0.9, 0.99), fused=True)
        if checkpoint:
            self._models.load_state_dict(stored["models"])
            self._optimizer.load_state_dict(stored["optimizer"])
        self._inputs = self._see(np.ones(self._n_games, bool))

    def save(self, folder: Path) -> None:
        states = {"models": self._models.state_dict(), "optimizer": self._optimizer.state_dict()}
        save_states(states | {"turns": self._turns}, folder / "general.zip")

    def networks(self) -> dict[str, Network]:
        return {role: to_network([model]) for role, model in self._models.items()}

    def take_turn(self, progress: float) -> None:
        deviation = self.recipe.noise[0] ** (1 - progress) * self.recipe.noise[1] ** progress
        rate = self.config.learning_rate or self.recipe.learning_rate
        self._optimizer.param_groups[0]["lr"] = rate * (1 - progress)
        hold = max(1, self._first_hold >> sum(progress >= p for p in self.recipe.halvings))
        for _ in range(self._first_hold // hold):
            self._update(self._samples(self._collect_rollout(deviation, hold)), deviation)
        self._turns += 1

    def _update(self, samples: dict[str, list[Tensor]], deviation: float) -> None:
        recipe = self.recipe
        actor_loss = partial(_actor_loss, deviation, recipe.clip)
        losses = dict.fromkeys(ACTORS.values(), actor_loss) | {CRITIC: _critic_loss}
        for _ in range(recipe.epochs):
            orders = {role: self._rng.permutation(len(samples[role][0])) for role in samples}
            for k in range(recipe.minibatches):
                terms = []
                for role, columns in samples.items():
                    batch = torch.from_numpy(orders[role][k :: recipe.minibatches].copy())
                    inputs, *others = (column.index_select(0, batch) for column in columns)
                    terms.append(losses[role](self._models[role](inputs), *others))
                self._optimizer.zero_grad()
                torch.stack(terms).sum().backward()
                self._optimizer.step()

    def _samples(self, played: _Rollout) -> dict[str, list[Tensor]]:
        """For each network: its inputs, and the other arguments of its loss."""
        by_evader, returns = self._advantages_and_returns(played)
        n, credit, samples = self.task.n_pursuers, self._credit(by_evader, played.targets), {}
        is_sample = played.counts & played.is_own
        for team, role in ACTORS.items():
            columns = played.inputs[:-1], played.headings, played.noise, credit
            own = self.task.team(team)
            *seen, advantages = (column[:, :, own][is_sample[..., own]] for column in columns)
            scaled = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            samples[role] = [*seen, scaled.clamp(-5, 5)]
        # The critic sees what the evaders' actor does.
        samples[CRITIC] = [samples[ACTORS["evaders"]][0], returns[is_sample[..., n:]]]
        return samples

    def _gather(self, name: str) -> Array:
        return np.concatenate([getattr(games, name) for games in self._batches])

    def _look(self) -> tuple[Array, Sight]:
        """The (games, agents, features) observations, and their sight, which enters the memory."""
        observations = np.concatenate([games.observe() for games in self._batches])
        rows = observations.reshape(-1, observations.shape[-1])
        return observations, self._viewer.look(rows, self._memory)

    @torch.no_grad()
    def _see(self, has_changed: Array) -> Tensor:
        """(games, agents, inputs), after a new choice of targets where a game has changed.

        A choice is kept until then even in switching play, so that the critic learns its worth.
        """
        observations, sight = self._look()
        n, n_players = self.task.n_pursuers, observations.shape[1]
        # Under a delay, an agent learns late that it has finished.
        self._is_active = (observations[..., features.IS_ACTIVE] > 0) & self._gather("active")
        choosing = np.flatnonzero(has_changed & (observations[:, 0, features.CHOOSING] > 0))
        self._targets[:, choosing] = self._rng.integers(n_players - n, size=(n, len(choosing)))
        is_random = self._rng.random(len(choosing)) < self.recipe.random_choices
        if len(greedy := choosing[~(is_random & self._is_active[choosing].all(axis=1))]):
            self._targets[:, greedy] = choose(sight.take(greedy * n_players), n, self._ask_critic)
        targets = self._targets.repeat(n_players, axis=1)
        if self.task.has_limits:  # which may hide a target, as they will in play
            is_open = observations[..., features.CHOOSING].ravel() > 0
            targets = np.where(is_open, targets, sight.targets(n))
        self._turned_back = partial(sight.turned_back, targets=targets)
        return torch.from_numpy(describe(sight, targets)).unflatten(0, (-1, n_players))

    def _ask_critic(self, inputs: Array) -> Array:
        return self._models[CRITIC](torch.from_numpy(inputs)).numpy()

    @torch.no_grad()
    def _collect_rollout(self, deviation: float, hold: int) -> _Rollout:
        n, inputs, steps = self.task.n_pursuers, [self._inputs], []
        for _ in range(self.recipe.rollout):
            means = [self._models[ACTORS[t]](self._inputs[:, self.task.team(t)]) for t in ACTORS]
            x, y = torch.cat(means, dim=1).numpy().transpose(2, 0, 1)
            noise = deviation * self._rng.standard_normal(x.shape, np.float32)
            if self.recipe.detours:
                self._draw_detours(hold)
            angles = np.arctan2(y, x) + noise + self._detours
            headings = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
            targets = self._targets.T.copy()
            in_game = self._turned_back(headings.reshape(-1, 2)).reshape(headings.shape)
            rewards = self._step(in_game, targets, hold)
            goes_on, is_cut = self._gather("active")[:, n:], self._gather("truncated")
            counts = self._is_active & ~is_cut[:, None]
            steps.append((headings, noise, counts, self._detours == 0, targets, rewards, goes_on))
            for games in self._batches:
                if (has_ended := ~games.running).any():
                    games.reset(options={"reset_mask": has_ended})
            self._inputs = self._see(is_cut | (self._is_active[:, n:] & ~goes_on).any(axis=1))
            inputs.append(self._inputs)
        columns = (torch.from_numpy(np.stack(parts)) for parts in zip(*steps, strict=True))
        return _Rollout(torch.stack(inputs), *columns)

    def _draw_detours(self, hold: int) -> None:
        angles, rng = self._detours[:, self.task.team("evaders")], self._rng
        angles[rng.random(angles.shape) < hold / self.recipe.detour_steps] = 0
        begins = (angles == 0) & (rng.random(angles.shape) < hold * self.recipe.detours)
        angles[begins] = rng.uniform(-np.pi, np.pi, begins.sum())

    def _step(self, headings: Array, targets: Array, hold: int) -> Array:
        """Hold a decision, and return the rewards of `_Rollout`."""
        choices = np.zeros(headings.shape[:2], int)
        choices[:, : targets.shape[1]] = targets
        actions, paid = self._batches[0].action_format.encode(headings, choices), np.zeros(1)
        parts = np.split(actions, np.cumsum([len(games) for games in self._batches])[:-1])
        for step in range(hold):
            if step and self._viewer.memory_size:  # a memory runs on while a decision is held
                self._look()
            for games, own in zip(self._batches, parts, strict=True):
                games.step(own)
            paid = paid + self._gather("progress")
        breaches = self._gather("outcomes") < 0  # each has cost 1
        length, _, weight = self._batches[0].settings.units
        heights = (paid + breaches) / (length * weight)
        return np.stack([heights, breaches], axis=-1, dtype=np.float32)

    @torch.no_grad()
    def _advantages_and_returns(self, played: _Rollout) -> tuple[Tensor, Tensor]:
        """Each evader's advantage in height for the pursuers, and the critic's two targets.

        Breaches are kept apart, since their cliff would blur the slopes that teach the headings.
        """
        n = self.task.n_pursuers
        values = self._models[CRITIC](played.inputs[:, :, n:])
        values[..., 1].sigmoid_()
        counts, goes_on = played.counts[..., n:, None], played.goes_on[..., None]
        advantages = (played.rewards + values[1:] * goes_on - values[:-1]) * counts
        for k in reversed(range(len(advantages) - 1)):
            carries_over = goes_on[k] & counts[k] & played.is_own[k + 1, :, n:, None]
            advantages[k] += self.recipe.gae_lambda * advantages[k + 1] * carries_over
        return advantages[..., 0], advantages + values[:-1]

    def _credit(self, advantages: Tensor, targets: Tensor) -> Tensor:
        """(..., agents): a pursuer gets its target's advantage, and an evader the negative."""
        return torch.cat([advantages.gather(-1, targets.clamp(0)), -advantages], dim=-1)


def _actor_loss(
    deviation: float,
    clip: float,
    means: Tensor,
    headings: Tensor,
    noise: Tensor,
    advantages: Tensor,
) -> Tensor:
    """PPO's, with a von Mises density of headings. A mean's length is free, so it is kept at 1."""
    lengths = means.norm(dim=-1) + 1e-6
    log_ratios = ((means * headings).sum(-1) / lengths - noise.cos()) / deviation**2
    ratios = log_ratios.clamp(max=2).exp()
    surrogate = torch.min(ratios * advantages, ratios.clamp(1 - clip, 1 + clip) * advantages)
    return (0.01 * (lengths - 1) ** 2 - surrogate).mean()


def _critic_loss(values: Tensor, returns: Tensor) -> Tensor:
    heights = nn.functional.smooth_l1_loss(values[:, 0], returns[:, 0], beta=0.02)
    odds = nn.functional.binary_cross_entropy_with_logits(values[:, 1], returns[:, 1].clamp(0, 1))
    return heights + 0.02 * odds


def _new_model(inputs: int, hidden: tuple[int, ...], gain: float) -> nn.Module:
    """The `gain` scales its last layer."""
    model = nn.Sequential(*create_mlp(inputs, 2, list(hidden)))
    for parameter in model[-1].parameters():
        parameter.data *= gain
    return model


def _own_game(task: Settings, recipe: Recipe) -> Settings:
    """The task's game as it is trained on."""
    n, m = task.n_pursuers, task.n_evaders
    if n + m > _MAX_PLAYERS:
        raise ValueError(
            f"The general learner takes up to {_MAX_PLAYERS} players. Train on a smaller task; "
            "the policy steers teams of any size."
        )
    if task.assignment == "optimal" and m > 1:  # the solver would assign, so they learn to
        task = replace(task, assignment="committed")
    if task.pursuers_choose:
        joint_choices(n, m)
    arguments = unaided.training_settings(Suite("own", task.to_dict()))
    arguments |= {"reward": "progress", "breach_penalty": 1.0, "observation_units": task.units}
    own = Settings.from_arguments(**arguments)
    return replace(own, starts=task.starts) if recipe.keeps_filters else own


def _batches(task: Settings, recipe: Recipe) -> list[Games]:
    """Batches of that game: from its own starts, and then from the boxes."""
    own, n = _own_game(task, recipe), task.n_pursuers
    sample = Games(1000, own)
    sample.reset(0)
    x, top, speeds = sample.positions[..., 0], sample.heights.max(), sample.speeds
    extent = top if task.zone else max(np.ptp(x), top)
    arenas = [Games(recipe.games, own)]
    for games, side, floor in recipe.boxes:
        heights = floor * extent, (floor + side) * extent
        starts = Starts(
            x=(0, _span(task, side * extent, np.mean(heights))),
            pursuer_y=heights,
            evader_y=heights,
            pursuer_speeds=(speeds[:, :n].min(), speeds[:, :n].max()),
            evader_speeds=(speeds[:, n:].min(), speeds[:, n:].max()),
            evader_weights=tuple(sample.weights[0]),
            holdable=False,
        )
        arenas.append(Games(games, replace(own, scenario=None, starts=starts)))
    return arenas


def _span(task: Settings, width: float, height: float) -> float:
    """A width at some height, as `Starts.x` takes it: round a zone, in degrees."""
    if not task.zone:
        return width
    radius = np.ptp(task.zone.outline(), axis=0).mean() / 2 + height
    return min(np.degrees(width / radius), 360)
