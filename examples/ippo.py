"""IPPO and MAPPO in one file, to copy and change. It trains, and then scores its policy.

    python examples/ippo.py --task 2v2 --team evaders
    python examples/ippo.py --task 1v1 --team both --unaided
    python examples/ippo.py --task 2v1-noisy --algorithm mappo --recurrent
    python examples/ippo.py --task 5v5-choice

Teammates share one actor and one critic, and are paid the team's reward.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
import tyro
from gymnasium.spaces import Box
from torch import Tensor, nn
from torch.distributions import Categorical, Distribution, Independent, Normal

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import unaided


@dataclass
class Args:
    task: str = "2v2"
    """A suite, such as 3v2-committed or 1v1-disc."""
    team: Literal["pursuers", "evaders", "both"] = "pursuers"
    """The team that learns; both is self-play."""
    opponent: str = "saddle-point"
    """The other team's policy, if only one learns."""
    pursuer_limits: str | None = None
    """In place of the task's, as for the bddg command."""
    algorithm: Literal["ippo", "mappo"] = "ippo"
    """MAPPO's critic also sees the true state."""
    recurrent: bool = False
    """Give the actor and the critic a GRU."""
    unaided: bool = False
    """Train on starts and assignments that do not come from the solver."""
    seed: int = 0
    total_steps: int = 1_000_000
    """Steps of games, at most."""
    num_envs: int = 128
    num_steps: int = 64
    """Steps of each game in a rollout."""
    num_minibatches: int = 8
    update_epochs: int = 4
    learning_rate: float = 3e-3
    """At the start; it falls to 0."""
    gamma: float = 0.99
    gae_lambda: float = 0.95
    clip_coef: float = 0.2
    ent_coef: float = 0.0
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5
    hidden_size: int = 64
    search: Literal["quick", "benchmark", "full", "none"] = "quick"
    """How hard the score looks for the policy's worst opponents."""
    episodes: int | None = None
    """Score only the first starts of the suite."""
    out: Path | None = None
    """A folder for the weights and the results."""


def linear(inputs: int, outputs: int, gain: float = 2**0.5) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


class Network(nn.Module):
    def __init__(self, inputs: int, outputs: int, gain: float, args: Args) -> None:
        super().__init__()
        width = args.hidden_size
        self.body = nn.Sequential(linear(inputs, width), nn.Tanh(), linear(width, width), nn.Tanh())
        self.gru = nn.GRUCell(width, width) if args.recurrent else None
        self.head = linear(width, outputs, gain)
        self.memory_size = width if args.recurrent else 0

    def forward(self, inputs: Tensor, memory: Tensor, starts: Tensor) -> tuple[Tensor, Tensor]:
        """From (steps, agents, features). The memory is cleared where an episode starts."""
        hidden = self.body(inputs)
        if self.gru is not None:
            memories = []
            for features, is_start in zip(hidden, starts, strict=True):
                memory = self.gru(features, memory * ~is_start[:, None])
                memories.append(memory)
            hidden = hidden + torch.stack(memories)
        return self.head(hidden), memory


class Agent(nn.Module):
    """One team's actor and critic."""

    def __init__(self, env: bddg_env.BatchEnv, args: Args) -> None:
        super().__init__()
        self.observation_size = env.single_observation_space.shape[-1]
        state_size = env.single_state_space.shape[0] if args.algorithm == "mappo" else 0
        space = env.single_action_space
        is_continuous = isinstance(space, Box)
        action_size = space.shape[-1] if is_continuous else int(space.nvec[0])
        self.actor = Network(self.observation_size, action_size, 0.01, args)
        self.critic = Network(self.observation_size + state_size, 1, 1.0, args)
        self.log_std = nn.Parameter(torch.zeros(action_size)) if is_continuous else None

    def policy(self, outputs: Tensor) -> Distribution:
        """From the actor's outputs, which are means or logits."""
        if self.log_std is None:
            return Categorical(logits=outputs, validate_args=False)
        return Independent(Normal(outputs, self.log_std.exp(), validate_args=False), 1, False)

    def forward(
        self, inputs: Tensor, memory: Tensor, starts: Tensor
    ) -> tuple[Distribution, Tensor, Tensor]:
        """The policy, the values and the next memory. The actor gets only the observation."""
        outputs, actor_memory = self.actor(inputs[..., : self.observation_size], memory[0], starts)
        values, critic_memory = self.critic(inputs, memory[1], starts)
        return self.policy(outputs), values[..., 0], torch.stack([actor_memory, critic_memory])

    @torch.no_grad()
    def predict(
        self,
        observations: np.ndarray,
        state: Any,
        episode_start: np.ndarray,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The actions for (games, a team's observations end to end), as `evaluate` asks."""
        games, rows = len(observations), torch.tensor(observations).view(-1, self.observation_size)
        size = len(rows), self.actor.memory_size
        memory = torch.zeros(size) if state is None else torch.as_tensor(state).reshape(size)
        starts = torch.tensor(episode_start).repeat_interleave(len(rows) // games)
        outputs, memory = self.actor(rows[None], memory, starts[None])
        actions = self.policy(outputs).mode if deterministic else self.policy(outputs).sample()
        state = memory.view(games, -1).numpy() if self.actor.gru else None
        return actions.view(games, -1).numpy(), state


class Learner:
    """An agent with its optimiser and its rollout. A column is one teammate in one game."""

    def __init__(self, env: bddg_env.BatchEnv, team: str, args: Args) -> None:
        self.env, self.args, self.members = env, args, env.settings.team(team)
        self.team_size = self.members.stop - self.members.start
        self.agent = Agent(env, args)
        self.optimizer = torch.optim.Adam(self.agent.parameters(), eps=1e-5, fused=True)
        self.memory = torch.zeros(2, args.num_envs * self.team_size, self.agent.actor.memory_size)
        self.first_memory, self.rollout = self.memory, list[dict[str, Tensor]]()

    def columns(self, array: np.ndarray) -> Tensor:
        """(envs, agents, ...) to (columns, ...)."""
        return torch.from_numpy(array[:, self.members].reshape(-1, *array.shape[2:]))

    def inputs(self, observations: np.ndarray) -> Tensor:
        if self.args.algorithm == "ippo":
            return self.columns(observations)
        states = torch.from_numpy(self.env.state()).repeat_interleave(self.team_size, dim=0)
        return torch.cat([self.columns(observations), states], dim=1)

    @torch.no_grad()
    def act(self, observations: np.ndarray, starts: np.ndarray, active: np.ndarray) -> np.ndarray:
        step = {"inputs": self.inputs(observations), "starts": self.columns(starts)}
        policy, values, self.memory = self.agent(
            step["inputs"][None], self.memory, step["starts"][None]
        )
        actions = policy.sample()
        step |= {"actions": actions[0], "log_probs": policy.log_prob(actions)[0]}
        self.rollout.append(step | {"values": values[0], "active": self.columns(active)})
        return actions[0].unflatten(0, (self.args.num_envs, self.team_size)).numpy()

    def update(self, observations: np.ndarray, starts: np.ndarray, learning_rate: float) -> None:
        args, next_start = self.args, self.columns(starts)
        batch = {key: torch.stack([step[key] for step in self.rollout]) for key in self.rollout[0]}
        with torch.no_grad():
            inputs = self.inputs(observations)[None]
            next_value = self.agent(inputs, self.memory, next_start[None])[1][0]

        # Generalised advantage estimation. The rewards settle an episode that runs out its step
        # limit, so such an episode is not bootstrapped.
        advantages, advantage = torch.zeros_like(batch["values"]), torch.zeros_like(next_value)
        for t in reversed(range(args.num_steps)):
            discount = args.gamma * ~next_start
            delta = batch["rewards"][t] + discount * next_value - batch["values"][t]
            advantages[t] = advantage = delta + discount * args.gae_lambda * advantage
            next_value, next_start = batch["values"][t], batch["starts"][t]
        batch |= {"advantages": advantages, "returns": advantages + batch["values"]}

        self.optimizer.param_groups[0]["lr"] = learning_rate
        for _ in range(args.update_epochs):
            for columns in torch.randperm(len(next_value)).chunk(args.num_minibatches):
                minibatch = {key: tensor[:, columns] for key, tensor in batch.items()}
                self.optimizer.zero_grad()
                self.loss(minibatch, self.first_memory[:, columns]).backward()
                for network in (self.agent.actor, self.agent.critic):
                    nn.utils.clip_grad_norm_(network.parameters(), args.max_grad_norm)
                self.optimizer.step()
        self.first_memory, self.rollout = self.memory, []

    def loss(self, minibatch: dict[str, Tensor], memory: Tensor) -> Tensor:
        args, advantages = self.args, minibatch["advantages"]
        policy, values, _ = self.agent(minibatch["inputs"], memory, minibatch["starts"])
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        ratio = (policy.log_prob(minibatch["actions"]) - minibatch["log_probs"]).exp()
        clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
        surrogate = torch.min(ratio * advantages, clipped * advantages)
        objective = surrogate + args.ent_coef * policy.entropy()
        # A player that has finished is still paid, but its actions no longer matter.
        policy_loss = -(objective * minibatch["active"]).mean()
        return policy_loss + args.vf_coef * (values - minibatch["returns"]).square().mean()


def train(args: Args, after_update: Callable[..., None] = lambda *_: None) -> dict[str, Agent]:
    """The agent of each team that learns. `after_update` gets the steps so far, and them."""
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    suite = bddg_training.get_suite(args.task)
    settings = unaided.training_settings(suite) if args.unaided else suite.settings
    if args.pursuer_limits:
        settings = {**settings, "pursuer_limits": args.pursuer_limits}
    env = bddg_env.BatchEnv(args.num_envs, autoreset_mode="same-step", **settings)
    learners, opponents = {}, []
    for team in ("pursuers", "evaders"):
        if args.team in (team, "both"):
            learners[team] = Learner(env, team, args)
        else:
            opponents.append(bddg_agents.TeamPolicy(args.opponent, env.settings, team))
            opponents[-1].seed(args.seed)
    agents = {team: learner.agent for team, learner in learners.items()}
    solver_use = bddg_agents.TeamPolicy.solver_use_in(
        env.settings, args.opponent if opponents else None
    )
    print(f"Help from the solver: {', '.join(solver_use) or 'none'}.")

    # Game i is seeded with seed + i, so the runs' seeds are spaced apart.
    observations, info = env.reset(seed=args.seed * args.num_envs)
    starts = np.ones(observations.shape[:2], bool)
    actions = np.zeros(env.action_space.shape, np.float32)
    batch_size = args.num_envs * args.num_steps
    num_updates, began = max(args.total_steps // batch_size, 1), time.perf_counter()
    for update in range(1, num_updates + 1):
        advantages_over_v = []
        for _ in range(args.num_steps):
            for learner in learners.values():
                actions[:, learner.members] = learner.act(observations, starts, info["active"])
            for opponent in opponents:
                actions[:, opponent.agents] = opponent.act(env.games)
            observations, rewards, starts, _, info = env.step(actions)  # after an end, a start
            for learner in learners.values():
                learner.rollout[-1]["rewards"] = learner.columns(rewards).float()
            if final := info.get("final_info"):
                advantages_over_v.extend((final["score"] - final["value"])[starts[:, 0]])
        learning_rate = args.learning_rate * (1 - (update - 1) / num_updates)
        for learner in learners.values():
            learner.update(observations, starts, learning_rate)
        after_update(update * batch_size, agents)
        if update % 10 == 0 or update == num_updates:
            steps, seconds = update * batch_size, time.perf_counter() - began
            figure = f"{np.mean(advantages_over_v):6.2f}" if advantages_over_v else "     -"
            print(f"{steps:10,} steps, {steps / seconds:6,.0f} a second; score - V: {figure}")

    for agent in agents.values():  # the leaderboard asks a policy for these two
        agent.solver_use, agent.trained_steps = solver_use, num_updates * batch_size
    return agents


def main(args: Args) -> None:
    agents, results = train(args), []
    name = args.algorithm.upper() + ", recurrent" * args.recurrent
    how = {key: getattr(args, key) for key in ("search", "episodes", "pursuer_limits")}
    for team, agent in agents.items():
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            torch.save(agent.state_dict(), args.out / f"{team}.pt")
        result = bddg_training.evaluate(agent, args.task, team, name=name, **how)
        print(f"{name} as the {team} on {result.task}: {result.verdict}")
        results.append(result)
    if args.out:
        bddg_training.save_results(args.out / "results.json", results)


if __name__ == "__main__":
    main(tyro.cli(Args))
