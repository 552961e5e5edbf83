"""Learns the choice of targets alone, in one file to copy and change. One network plays every size.

    python examples/choice.py
    python examples/choice.py --chooser independent --seed 1

The network has features for each pair of a pursuer and an evader. It learns by REINFORCE: the team
chooses several times from each start, and the mean reward of those choices is the baseline.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import torch
import tyro
from torch import Tensor, nn
from torch.distributions import Categorical

import bddg_agents
import bddg_training
from bddg_env import Games, Settings, features

DX, DY, SPEED, WEIGHT = map(features.ENTITY_COLUMNS.index, ("dx", "dy", "speed", "weight"))
HEIGHT = -1


@dataclass
class Args:
    task: str = "5v5-choice"
    """The suite on whose kind of starts the network learns."""
    chooser: Literal["in-turn", "independent"] = "in-turn"
    """In turn, each pursuer sees the choices of the pursuers before it."""
    seed: int = 0
    total_games: int = 5_000_000
    num_starts: int = 256
    """In one update."""
    num_samples: int = 8
    """Games from each start."""
    learning_rate: float = 3e-3
    """At its peak."""
    ent_coef: float = 0.04
    hidden_size: int = 32
    num_layers: int = 3
    score_on: tuple[str, ...] = ("3v3-choice", "5v5-choice", "8v8-choice", "16v16-choice")
    out: Path | None = None
    """A folder for the weights and the results."""


def pair_features(observations: np.ndarray, settings: Settings) -> Tensor:
    """(games, pursuers, evaders, 9). Teammates share a view, so the first one's serves them all."""
    rows = features.entities(torch.as_tensor(observations[:, 0]), settings)
    n = settings.n_pursuers
    pursuer, evader = torch.broadcast_tensors(rows[:, :n, None], rows[:, None, n:])
    dx, dy = evader[..., DX] - pursuer[..., DX], evader[..., DY] - pursuer[..., DY]
    speeds = pursuer[..., SPEED], evader[..., SPEED], evader[..., SPEED] / pursuer[..., SPEED]
    lengths = dx, dx.abs(), dy, dx.hypot(dy), evader[..., HEIGHT]
    scaled = [*(4 * length for length in lengths), *(4 * (speed - 1) for speed in speeds)]
    return torch.stack([*scaled, evader[..., WEIGHT]], dim=-1)


class Mixing(nn.Module):
    """Each pair learns of its pursuer's other evaders, and of its evader's other pursuers."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.row, self.column, self.out = (nn.Linear(width, width) for _ in range(4))

    def forward(self, pairs: Tensor) -> Tensor:
        rows, columns = pairs.amax(dim=2, keepdim=True), pairs.amax(dim=1, keepdim=True)
        return pairs + self.out((self.own(pairs) + self.row(rows) + self.column(columns)).relu())


class Chooser(nn.Module):
    def __init__(self, args: Args) -> None:
        super().__init__()
        width, self.takes_turns = args.hidden_size, args.chooser == "in-turn"
        self.body = nn.Sequential(
            *(nn.Linear(9, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)),
            *(Mixing(width) for _ in range(args.num_layers)),
        )
        self.head = nn.Linear(width, 2)  # a pair's logit, if its evader is free and if it is taken

    def forward(self, pairs: Tensor, num_samples: int = 0) -> tuple[Tensor, Categorical]:
        """(samples, games, pursuers) targets and their distribution; by default the likeliest."""
        if_free, if_taken = self.head(self.body(pairs)).unbind(dim=-1)
        is_taken = torch.zeros(max(num_samples, 1), *if_free[:, 0].shape, dtype=torch.bool)
        targets, logits = [], []
        for pursuer in range(pairs.shape[1]):
            logits.append(torch.where(is_taken, if_taken[:, pursuer], if_free[:, pursuer]))
            gumbel = -torch.empty_like(logits[-1]).exponential_().log() if num_samples else 0
            targets.append((logits[-1] + gumbel).argmax(dim=-1))
            if self.takes_turns:
                is_taken = is_taken.scatter(-1, targets[-1][..., None], True)
        return torch.stack(targets, dim=-1), Categorical(logits=torch.stack(logits, dim=-2))

    @torch.no_grad()
    def act(self, settings: Settings, observations: np.ndarray) -> np.ndarray:
        """(games, pursuers): the likeliest targets."""
        return self(pair_features(observations, settings))[0][0].numpy()


def settings_of(task: str | bddg_training.Suite) -> Settings:
    return Settings.from_arguments(**bddg_training.get_suite(task).settings)


def train(args: Args, after_update: Callable[..., None] = lambda *_: None) -> Chooser:
    """`after_update` gets the games so far, and the network."""
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    settings, chooser = settings_of(args.task), Chooser(args)
    solver_use = bddg_agents.TeamPolicy.solver_use_in(settings)
    print(f"Help from the solver: {', '.join(solver_use)}.")
    batch_size, began = args.num_starts * args.num_samples, time.perf_counter()
    num_updates = max(args.total_games // batch_size, 1)
    optimizer = torch.optim.Adam(chooser.parameters(), fused=True)

    starts = Games(args.num_starts, settings)
    starts.reset(seed=args.seed * args.num_starts)  # game i is seeded with seed + i
    actions = np.zeros((batch_size, len(settings.agents)))  # the evaders' actions have no effect
    for update in range(1, num_updates + 1):
        pairs = pair_features(starts.observe("pursuers"), settings)
        targets, policy = chooser(pairs, args.num_samples)
        games = starts.branch(np.tile(np.arange(args.num_starts), args.num_samples))
        actions[:, : settings.n_pursuers] = targets.flatten(0, 1)
        rewards = torch.from_numpy(games.step(actions)).float().view(args.num_samples, -1)
        advantages = rewards - rewards.mean(dim=0)
        advantages /= advantages.std() + 1e-8
        left = 1 - (update - 1) / num_updates
        objective = (advantages * policy.log_prob(targets).sum(dim=-1)).mean()
        objective += args.ent_coef * left * policy.entropy().sum(dim=-1).mean()
        optimizer.param_groups[0]["lr"] = args.learning_rate * min(left, update / 50)
        optimizer.zero_grad()
        (-objective).backward()
        nn.utils.clip_grad_norm_(chooser.parameters(), 1.0)
        optimizer.step()
        after_update(update * batch_size, chooser)
        if update % 250 == 0 or update == num_updates:
            played, seconds = update * batch_size, time.perf_counter() - began
            gap = np.mean(games.start_value - games.score)
            print(f"{played:10,} games, {played / seconds:6,.0f} a second; V - score: {gap:6.2f}")
        starts.reset()

    chooser.solver_use, chooser.trained_steps = solver_use, num_updates * batch_size
    return chooser


def main(args: Args) -> list[bddg_training.Evaluation]:
    chooser, results = train(args), []
    for task in args.score_on:
        policy = partial(chooser.act, settings_of(task))
        results.append(result := bddg_training.evaluate(policy, task, name=args.chooser))
        print(f"Choosing {args.chooser} on {result.task}: {result.verdict}")
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        torch.save(chooser.state_dict(), args.out / "chooser.pt")
        bddg_training.save_results(args.out / "results.json", results)
    return results


if __name__ == "__main__":
    main(tyro.cli(Args))
