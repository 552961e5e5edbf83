"""IPPO and MAPPO in JAX, compiled from the environment's step to the optimiser's.

    python -m bddg_training.jax_ppo --task 2v2 --seeds 0 1 2 --out runs/jax
    bddg evaluate runs/jax/seed-0 --task 2v2

Teammates share a network. IPPO's critic sees what the agent sees; MAPPO's also the global state.
"""

import math
import time
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_type_hints

import numpy as np
import tyro

from bddg_agents import networks
from bddg_env import ActionFormat, Settings, features
from bddg_env._support import TEAMS, import_extra, non_negative, one_of, positive, whole_number
from bddg_env.jax import Env, State, make
from bddg_training._files import replacing
from bddg_training._progress import progress_bar
from bddg_training.evaluation._suites import get_suite
from bddg_training.learning._run_writer import check_free, writing
from bddg_training.unaided import training_settings

jax, jnp, optax = (import_extra(name, "jax") for name in ("jax", "jax.numpy", "optax"))

__all__ = ["Config", "Result", "train"]

Tree = Any
_HIDDEN = (64, 64)
_CLIP = 0.2
_STAGES = 10  # after each, the policies are saved and the pool of starts is renewed


@dataclass(frozen=True)
class Config:
    """The defaults suit the shaped reward against the saddle point."""

    task: str = "1v1"
    team: Literal["pursuers", "evaders", "both"] = "pursuers"
    """One team learns against the saddle point; both learn in self-play."""
    algorithm: Literal["ippo", "mappo"] = "ippo"
    reward: Literal["shaped", "capture", "terminal"] = "shaped"
    seeds: tuple[int, ...] = (0,)
    """Trained side by side."""
    steps: int = 1_300_000
    """Environment steps for each seed."""
    games: int = 128
    rollout: int = 64
    minibatch: int = 1024
    """Agents' steps, at most."""
    epochs: int = 4
    learning_rate: float = 3e-3
    """At the start; it falls to 0."""
    gamma: float = 0.5
    gae_lambda: float = 0.8
    reward_scale: float = 1.0
    """Multiplies the rewards. A whole payoff is large for a critic."""
    unaided: bool = False
    """Train without the solver's filters. It needs self-play, and a reward that is not shaped."""

    @property
    def teams(self) -> tuple[str, ...]:
        return TEAMS if self.team == "both" else (self.team,)


class Result(NamedTuple):
    folders: list[Path]  # one for each seed, with its policy.npz
    steps: int
    compile_seconds: float
    seconds: float


class _Batch(NamedTuple):
    """One team's experience. Arrays begin with (steps, games, teammates)."""

    inputs: Any
    critic_inputs: Any
    active: Any
    actions: Any
    log_probabilities: Any
    advantages: Any = None
    returns: Any = None


def train(config: Config, out: str | Path) -> Result:
    """Write `out`/seed-N/policy.npz, which `evaluate` scores without JAX."""
    _check(config)
    check_free(out := Path(out), overwrite=False)
    rules = training_settings(config.task) if config.unaided else get_suite(config.task).settings
    learning = None if config.team == "both" else config.team
    env = make(team=learning, **{**rules, "reward": config.reward})
    stages = min(_STAGES, math.ceil(config.steps / (config.games * config.rollout)))
    updates = math.ceil(config.steps / (config.games * config.rollout * stages))
    ppo = _PPO(config, env, stages * updates)
    streams = [np.random.default_rng(seed) for seed in config.seeds]

    def new_pools() -> State:
        pools = [env.draw_pool(int(stream.integers(2**62))) for stream in streams]
        return jax.tree.map(lambda *columns: jnp.stack(columns), *pools)

    began, pools = time.perf_counter(), new_pools()
    runs = jax.jit(ppo.begin_each)(jnp.array(config.seeds, jnp.uint32), pools)
    stage = jax.jit(jax.vmap(partial(ppo.run, updates))).lower(runs, pools).compile()
    compiled, folders = time.perf_counter(), [out / f"seed-{seed}" for seed in config.seeds]
    with writing(out), progress_bar("Training", stages) as bar:
        for count in range(1, stages + 1):
            runs, steps = stage(runs, new_pools()), count * updates * config.games * config.rollout
            for k, folder in enumerate(folders):
                _save(
                    folder,
                    jax.tree.map(lambda leaf, k=k: np.asarray(leaf)[k], runs[0]),
                    config,
                    env,
                    steps,
                )
            bar.update()
    return Result(folders, steps, compiled - began, time.perf_counter() - compiled)


class _PPO:
    """Pure functions of one seed's run: its parameters, optimiser states, games and key."""

    def __init__(self, config: Config, env: Env, updates: int) -> None:
        self.config, self.env = config, env
        self.width = ActionFormat(env.settings).width
        self.schedule = optax.linear_schedule(config.learning_rate, 0, updates)
        self.optimizer = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam(eps=1e-5))

    def begin_each(self, seeds: Any, pools: State) -> Tree:
        # Under vmap, the QR factorisations that start the networks can deadlock XLA's CPU threads.
        return jax.lax.map(lambda each: self._begin(*each), (seeds, pools))

    def _begin(self, seed: Any, pool: State) -> Tree:
        key, *keys = jax.random.split(jax.random.key(seed), 6)
        reset = jax.vmap(self.env.with_pool(pool).reset)
        observations, games = reset(jax.random.split(keys.pop(), self.config.games))
        params = {}
        for team in self.config.teams:
            inputs, critic_inputs, _ = self._seen(team, *self._stacked(observations))
            params[team] = {
                "actor": _new_network(keys.pop(), inputs.shape[-1], self.width, 0.01),
                "critic": _new_network(keys.pop(), critic_inputs.shape[-1], 1, 1.0),
                "log_std": jnp.full(self.width, -0.7, jnp.float32),
            }
        optimizers = {team: self.optimizer.init(params[team]) for team in params}
        return params, optimizers, observations, games, key, jnp.zeros((), jnp.int32)

    def run(self, updates: int, run: Tree, pool: State) -> Tree:
        def update(run: Tree, _: None) -> tuple[Tree, None]:
            params, optimizers, observations, games, key, count = run
            key, play_key, learn_key = jax.random.split(key, 3)
            (observations, games), experience = jax.lax.scan(
                partial(self._play, self.env.with_pool(pool), params),
                (observations, games),
                jax.random.split(play_key, self.config.rollout),
            )
            params, optimizers = dict(params), dict(optimizers)
            for team in params:
                batch = self._with_advantages(params[team]["critic"], *experience[team])
                learner = params[team], optimizers[team]
                params[team], optimizers[team] = self._learn(
                    learner, batch, learn_key, self.schedule(count)
                )
            return (params, optimizers, observations, games, key, count + 1), None

        return jax.lax.scan(update, run, length=updates)[0]

    def _play(self, env: Env, params: Tree, now: Tree, key: Any) -> tuple[Tree, Tree]:
        """One step of all games."""
        (observations, games), actions, batches = now, dict[str, Any](), {}
        step_key, *keys = jax.random.split(key, 3)
        for team, noise_key in zip(params, keys, strict=False):
            inputs, critic_inputs, active = self._seen(team, *self._stacked(observations))
            mean, log_std = _forward(params[team]["actor"], inputs), params[team]["log_std"]
            drawn = mean + jnp.exp(log_std) * jax.random.normal(noise_key, mean.shape, mean.dtype)
            batches[team] = _Batch(
                inputs, critic_inputs, active, drawn, _log_density(drawn, mean, log_std)
            )
            # As in Stable-Baselines3, and in the saved policy.
            actions |= dict(
                zip(env.agent_classes[team], drawn.clip(-1, 1).swapaxes(0, 1), strict=True)
            )
        observations, games, rewards, _, info = jax.vmap(env.step)(
            jax.random.split(step_key, self.config.games), games, actions
        )
        experience = {}
        for team, batch in batches.items():
            reward = rewards[env.agent_classes[team][0]][:, None].astype(jnp.float32)
            after = self._seen(team, info["final_obs"], info["final_world_state"])[1]
            experience[team] = (
                batch,
                reward * self.config.reward_scale,
                after,
                info["terminated"][:, :1],
                info["truncated"][:, :1],
            )
        return (observations, games), experience

    def _with_advantages(
        self, critic: Tree, batch: _Batch, rewards: Any, after: Any, terminated: Any, truncated: Any
    ) -> _Batch:
        """Generalised advantage estimation. A truncated episode is worth its last state."""
        gamma, decay = self.config.gamma, self.config.gamma * self.config.gae_lambda
        values, next_values = (_forward(critic, x)[..., 0] for x in (batch.critic_inputs, after))
        errors = rewards + gamma * next_values * ~terminated - values

        def back(later: Any, step: Tree) -> tuple[Any, Any]:
            advantage = step[0] + decay * later * step[1]
            return advantage, advantage

        steps = errors, ~(terminated | truncated)
        advantages = jax.lax.scan(back, jnp.zeros_like(errors[0]), steps, reverse=True)[1]
        return batch._replace(advantages=advantages, returns=advantages + values)

    def _learn(self, learner: Tree, batch: _Batch, key: Any, rate: Any) -> Tree:
        total = batch.active.size
        batch = jax.tree.map(lambda array: array.reshape(total, *array.shape[3:]), batch)
        count = math.ceil(total / self.config.minibatch)
        orders = [
            jax.random.permutation(k, total) for k in jax.random.split(key, self.config.epochs)
        ]
        picks = jnp.stack(orders)[:, : total // count * count].reshape(-1, total // count)

        def descend(learner: Tree, pick: Any) -> tuple[Tree, None]:
            params, optimizer = learner
            gradient = jax.grad(_loss)(params, jax.tree.map(lambda array: array[pick], batch))
            direction, optimizer = self.optimizer.update(gradient, optimizer)
            return (
                jax.tree.map(lambda p, d: (p - rate * d).astype(p.dtype), params, direction),
                optimizer,
            ), None

        return jax.lax.scan(descend, learner, picks)[0]

    def _stacked(self, observations: Tree) -> tuple[Any, Any]:
        rows = jnp.stack([observations[agent] for agent in self.env.agents], axis=1)
        return rows, observations["world_state"]

    def _seen(self, team: str, rows: Any, world: Any) -> tuple[Any, Any, Any]:
        """The actor's inputs, the critic's, and who is active. A choice needs the whole roster."""
        own = slice(None) if self.env.team else self.env.settings.team(team)
        rows, world = rows[:, own], world[:, own]
        inputs = rows if self.env.settings.pursuers_choose else networks.pilot_features(rows)
        is_central = self.config.algorithm == "mappo"
        critic_inputs = jnp.concatenate([inputs, world], axis=-1) if is_central else inputs
        return inputs, critic_inputs, rows[..., features.IS_ACTIVE]


def _loss(params: Tree, batch: _Batch) -> Any:
    mean = _forward(params["actor"], batch.inputs)
    ratio = jnp.exp(_log_density(batch.actions, mean, params["log_std"]) - batch.log_probabilities)
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    gains = jnp.minimum(ratio * advantages, ratio.clip(1 - _CLIP, 1 + _CLIP) * advantages)
    errors = _forward(params["critic"], batch.critic_inputs)[..., 0] - batch.returns
    return 0.5 * (errors**2).mean() - (gains * batch.active).mean()


def _log_density(actions: Any, mean: Any, log_std: Any) -> Any:
    """Of a Gaussian, up to a constant."""
    return (-0.5 * ((actions - mean) * jnp.exp(-log_std)) ** 2 - log_std).sum(axis=-1)


def _new_network(key: Any, inputs: int, outputs: int, last_gain: float) -> Tree:
    sizes, gains = (inputs, *_HIDDEN, outputs), (*[2**0.5] * len(_HIDDEN), last_gain)
    return [
        (jax.nn.initializers.orthogonal(gain)(k, (a, b), jnp.float32), jnp.zeros(b, jnp.float32))
        for k, a, b, gain in zip(
            jax.random.split(key, len(gains)), sizes, sizes[1:], gains, strict=False
        )
    ]


def _forward(network: Tree, inputs: Any) -> Any:
    x = inputs.reshape(-1, inputs.shape[-1])
    for weights, biases in network[:-1]:
        x = jnp.tanh(x @ weights + biases)
    return (x @ network[-1][0] + network[-1][1]).reshape(*inputs.shape[:-1], -1)


def _save(folder: Path, params: Tree, config: Config, env: Env, steps: int) -> None:
    settings: Settings = env.settings
    uses = {
        "shaped reward": config.reward == "shaped",
        "saddle-point opponent": config.team != "both",
        "given assignments": settings.assignment == "optimal" and len(settings.agents) > 2,
        "holdable starts": settings.starts.holdable and not settings.scenario,
    }
    about = {
        "command": f"bddg_training.jax_ppo {asdict(config)}",
        "solver_use": [name for name, used in uses.items() if used],
        "steps": steps,
        "units": settings.units,
    }
    activations = [*["tanh"] * len(_HIDDEN), "none"]
    actors = {
        team + networks.WHOLE * settings.pursuers_choose: [
            networks.Layer(weights, biases, activation)
            for (weights, biases), activation in zip(
                params[team]["actor"], activations, strict=True
            )
        ]
        for team in params
    }
    with replacing(folder / "policy.npz") as path:
        networks.save_networks(path, actors, dict.fromkeys(actors, about))


def _check(config: Config) -> None:
    for name in ("team", "algorithm", "reward"):
        one_of(name, getattr(config, name), get_args(get_type_hints(Config)[name]))
    for name in ("steps", "games", "rollout", "minibatch", "epochs"):
        whole_number(name, getattr(config, name), 1)
    for name in ("learning_rate", "reward_scale"):
        positive(name, getattr(config, name))
    if config.unaided and (config.team != "both" or config.reward == "shaped"):
        raise ValueError("Unaided training needs --team both, and --reward capture or terminal.")
    for name in ("gamma", "gae_lambda"):
        if non_negative(name, getattr(config, name)) > 1:
            raise ValueError(f"{name} must be from 0 to 1, not {getattr(config, name)}.")
    seeds = [whole_number("Each seed", seed, 0, 2**32 - 1) for seed in config.seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError("List one or more seeds, each once.")


def _main(config: tyro.conf.OmitArgPrefixes[Config], out: Path = Path("runs/jax")) -> None:
    result = train(config, out)
    print(f"Compiled in {result.compile_seconds:.0f} s.")
    print(f"Trained for {result.steps:,} steps in {result.seconds:.0f} s.")
    print("Policies:", ", ".join(map(str, result.folders)))


if __name__ == "__main__":
    tyro.cli(_main)
