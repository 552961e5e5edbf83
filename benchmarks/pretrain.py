"""Trains the `pretrained` policy, by imitating the solver on states far wider than any suite's.

The states come from random starts with pursuers on all sides, at many speeds and radii, played on
with all amounts of noise. No suite and no search is used.
"""

from pathlib import Path

import numpy as np
import torch
import tyro
from torch import nn

import bddg_agents
from bddg_agents.networks import Network, crew_features
from bddg_env import Games, Settings, Starts, features
from bddg_training._policy_files import save_policy
from bddg_training.learning._export import to_network

ALOFT = 1000  # so that no run ends at the border
NETWORKS = {  # role: crew, states, hidden layers, batch, updates
    "duel": (1, 500_000, [48, 48], 512, 10_000),
    "pair": (2, 1_500_000, [96, 96, 96], 512, 20_000),
}


def labelled_states(crew: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Network inputs, and the solver's two headings and descent for each."""
    inputs, labels = [], []
    while sum(map(len, inputs)) < count:
        span, radius = (ALOFT, ALOFT + 10), rng.choice([0.01, 0.1, 0.2, 0.2, 0.5, 1.5])
        starts = Starts(
            x=(0, 14),
            pursuer_y=(ALOFT - 4, ALOFT + rng.choice([2, 10])),
            evader_y=span,
            pursuer_speeds=(1, rng.choice([1.2, 1.2, 2])),
            evader_speeds=[(0.45, 0.88), (0.45, 0.88), (0.1, 0.96)][rng.integers(3)],
            holdable=False,
        )
        rules = {"capture_radius": radius, "assignment": (0,) * crew, "starts": starts}
        games = Games(2000, Settings(n_pursuers=crew, n_evaders=1, **rules))
        games.reset(int(rng.integers(2**60)))
        noise = rng.choice([0, 0.1, 0.4, 1])
        policy = bddg_agents.make("saddle-point", games.settings, seed=rng, noise=noise)
        for step in range(1 if radius < 0.1 else int(16 / radius)):
            if step % max(1, int(2 / radius)) == 0 or radius > 1:
                for kept, new in zip((inputs, labels), _labelled(games, crew, radius), strict=True):
                    kept.append(new)
            games.step(policy(games.observe()))
    return np.concatenate(inputs), np.concatenate(labels)


def _labelled(games: Games, crew: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    descents = games.positions[:, -1, 1] - games.values()
    games, descents = games.branch(descents > 1e-6), descents[descents > 1e-6]
    sights = games.observe()[:, 0, : 4 * crew].reshape(-1, crew, 4).copy()
    sights[..., features.DISTANCE] *= games.settings.units[0]
    inputs, mirror, lengths = crew_features(sights, radius)
    headings = games.optimal_actions()[:, [0, -1]].reshape(-1, 4)
    headings[:, ::2] *= mirror[:, None]
    return inputs, np.column_stack([headings, np.log(descents / lengths)]).astype(np.float32)


def fit(role: str, rng: np.random.Generator) -> Network:
    crew, count, hidden, batch, updates = NETWORKS[role]
    inputs, labels = map(torch.from_numpy, labelled_states(crew, count, rng))
    sizes = [inputs.shape[1], *hidden]
    layers = [m for pair in zip(sizes, hidden, strict=False) for m in (nn.Linear(*pair), nn.Tanh())]
    model = nn.Sequential(*layers, nn.Linear(hidden[-1], labels.shape[1]))
    optimizer = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 6e-3, updates, pct_start=0.03, final_div_factor=100, cycle_momentum=False
    )
    for _ in range(updates):
        picks = torch.randint(len(inputs), (batch,))
        loss = nn.functional.smooth_l1_loss(model(inputs[picks]), labels[picks], beta=0.05)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    inputs, labels = map(torch.from_numpy, labelled_states(crew, 200_000, rng))
    errors = (model(inputs) - labels).abs().detach().numpy()
    print(role, "errors on fresh states, median and 99%:", np.percentile(errors, [50, 99], axis=0))
    return to_network([model])


def main(out: Path, /, seed: int = 0) -> None:
    """Write the policy to an .npz file, which `bddg evaluate` scores."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    about = {
        "command": f"python benchmarks/pretrain.py FILE --seed {seed}",
        "solver_use": ["imitation"],
        "steps": sum(count for _, count, *_ in NETWORKS.values()),
    }
    save_policy(out, {role: fit(role, rng) for role in NETWORKS}, Settings(), **about)


if __name__ == "__main__":
    tyro.cli(main)
