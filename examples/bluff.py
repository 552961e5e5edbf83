"""Three ways to learn a mixed strategy, on the one-step game with a hidden carrier.

    python examples/bluff.py --method self-play
    python examples/bluff.py --method regularised --task 2v3-bluff
    python examples/bluff.py --method fictitious-play

Each team's network gives a probability for each of the team's joint choices. The team's coin then
picks one, so teammates that ran the network apart would all pick the same.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Literal

import numpy as np
import torch
import tyro
from torch import Tensor, nn

import bddg_agents
import bddg_training
from bddg_env import Games, Settings, features

TEAMS = ("pursuers", "evaders")


@dataclass
class Args:
    task: str = "1v2-bluff"
    method: Literal["self-play", "regularised", "fictitious-play"] = "regularised"
    """Regularised self-play has an entropy bonus. Fictitious play answers a growing population."""
    seed: int = 0
    num_rounds: int = 20
    """After each, the policy is scored. In fictitious play each adds a member to the population."""
    updates_per_round: int = 200
    num_starts: int = 64
    num_samples: int = 16
    """Games from each start."""
    learning_rate: float = 1e-3
    ent_coef: float = 0.3
    """Of regularised self-play, in the first round. It falls to `last_ent_coef`."""
    last_ent_coef: float = 0.1


class Team(nn.Module):
    """A population of networks, which plays the mean of their probabilities."""

    def __init__(self, settings: Settings, team: str) -> None:
        super().__init__()
        n, m = settings.n_pursuers, settings.n_evaders
        joint = product(range(m), repeat=n) if team == "pursuers" else ([j] * m for j in range(m))
        self.settings, self.choices = settings, torch.tensor(list(joint))
        layers = nn.Linear(3 * (n + m), 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
        self.network = nn.Sequential(*layers, nn.Linear(64, len(self.choices)))
        self.population = [self.network]

    def inputs(self, observations: np.ndarray) -> Tensor:
        """Each player's x from the middle, height and speed. All teammates see those alike."""
        rows = torch.from_numpy(features.entities(observations[:, 0], self.settings))
        x, speed = (rows[..., features.ENTITY_COLUMNS.index(name)] for name in ("dx", "speed"))
        return 4 * torch.cat([x - x.mean(dim=1, keepdim=True), rows[..., -1] - 0.4, speed - 0.9], 1)

    @torch.no_grad()
    def probabilities(self, inputs: Tensor) -> Tensor:
        return torch.stack([network(inputs).softmax(-1) for network in self.population]).mean(0)

    def act(self, observations: np.ndarray) -> np.ndarray:
        bounds = self.probabilities(self.inputs(observations)).cumsum(dim=1)[:, :-1]
        coins = torch.from_numpy(observations[:, 0, features.COIN, None])
        return self.choices[(bounds <= coins).sum(dim=1)].numpy()


def train(args: Args) -> Iterator[tuple[int, dict[str, Team]]]:
    """After each round: the games played so far, and both teams."""
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    suite = bddg_training.get_suite(args.task)
    settings = Settings.from_arguments(**suite.settings, hand_over="choice")
    print(f"Help from the solver: {', '.join(bddg_agents.TeamPolicy.solver_use_in(settings))}.")
    teams = {name: Team(settings, name) for name in TEAMS}
    networks = nn.ModuleList(team.network for team in teams.values())
    # Momentum would make the two teams overshoot each other.
    optimizer = torch.optim.Adam(networks.parameters(), betas=(0.0, 0.99), fused=True)
    starts, played = Games(args.num_starts, settings), 0
    starts.reset(seed=args.seed * args.num_starts)  # game i is seeded with seed + i
    is_fictitious = args.method == "fictitious-play"
    if is_fictitious:
        for team in teams.values():
            team.population = [copy.deepcopy(team.network)]

    def play(choices: dict[str, Tensor]) -> Tensor:
        """The pursuers' rewards for (starts, samples) choices, less each start's mean."""
        games = starts.branch(np.arange(args.num_starts).repeat(args.num_samples))
        actions = torch.cat([teams[name].choices[choices[name].ravel()] for name in TEAMS], dim=1)
        rewards = torch.from_numpy(games.step(actions.numpy())).float().view(args.num_starts, -1)
        return rewards - rewards.mean(dim=1, keepdim=True)

    for done in np.linspace(0, 1, args.num_rounds, endpoint=False):
        ent_coef = (1 - done) * args.ent_coef + done * args.last_ent_coef
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 if is_fictitious else 1 - done)
        for _ in range(args.updates_per_round):
            inputs = {name: team.inputs(starts.observe(name)) for name, team in teams.items()}
            log_probs = {name: teams[name].network(inputs[name]).log_softmax(-1) for name in TEAMS}
            own = {
                name: log_probs[name].exp().multinomial(args.num_samples, True) for name in TEAMS
            }
            objective, advantages = 0, None if is_fictitious else play(own)
            for name, other, sign in zip(TEAMS, TEAMS[::-1], (1, -1), strict=True):
                if is_fictitious:  # each network plays the other team's population
                    chances = teams[other].probabilities(inputs[other])
                    advantages = play(own | {other: chances.multinomial(args.num_samples, True)})
                scaled = sign * advantages / (advantages.std() + 1e-8)
                objective += (scaled * log_probs[name].gather(1, own[name])).mean()
                entropy = -(log_probs[name].exp() * log_probs[name]).sum(dim=1).mean()
                objective += (args.method != "self-play") * ent_coef * entropy
            optimizer.zero_grad()
            (-objective).backward()
            optimizer.step()
            played += args.num_starts * args.num_samples * (1 + is_fictitious)
            starts.reset()
        for team in teams.values() if is_fictitious else ():
            team.population.append(copy.deepcopy(team.network))
        yield played, teams


def main(args: Args) -> None:
    score = partial(bddg_training.evaluate, hand_over="choice", name=args.method)
    validation = bddg_training.get_suite(args.task).validation()
    for played, teams in train(args):
        shortfall = score(teams["pursuers"].act, validation).shortfall
        print(f"{played:10,} games; the pursuers' shortfall on validation starts: {shortfall:.1%}")
    for name, team in teams.items():
        print(f"{args.method} as the {name}: {score(team.act, args.task, name).verdict}")


if __name__ == "__main__":
    main(tyro.cli(Args))
