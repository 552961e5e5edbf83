"""IPPO and MAPPO in JAX, compiled from the environment's step to the optimiser's.

    python -m bddg_training.jax_ppo --task 2v2 --seeds 0 1 2 --out runs/jax
    bddg evaluate runs/jax/seed-0 --task 2v2

Teammates share a network. IPPO's critic sees what the agent sees; MAPPO's also the global state.
"""

import math
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_type_hints

import numpy as np
import tyro

from bddg_agents import TeamPolicy, networks
from bddg_env import ActionFormat, Settings, features
from bddg_env._support import (
    TEAMS,
    import_extra,
    non_negative,
    one_of,
    positive,
    progress_bar,
    whole_number,
)
from bddg_env.jax import Env, State, make
from bddg_training._policy_files import save_policy
from bddg_training.evaluation._suites import get_suite
from bddg_training.learning._run_writer import check_free, writing
from bddg_training.unaided import training_settings

jax, jnp, optax = (import_extra(name, "jax") for name in ("jax", "jax.numpy", "optax"))

__all__ = ["Config", "Result", "train"]

Tree = Any
_HIDDEN = (64, 64)
_CLIP = 0.2
_AXIS = "games"  # of a mesh
_STAGES = 10  # after each, the policies are saved and the pool of starts is renewed
_SNAPSHOTS = 32  # of each team, spread evenly over the run, to serve as old opponents


@dataclass(frozen=True)
class Config:
    """The arguments of a training run."""

    task: str = "1v1"
    """A suite, other team sizes, or a scenario."""
    team: Literal["pursuers", "evaders", "both"] = "pursuers"
    """One team learns against the saddle point; both learn in self-play."""
    algorithm: Literal["ippo", "mappo"] = "ippo"
    """MAPPO's critic also sees the true state."""
    reward: Literal["closing", "progress", "capture", "terminal", "shaped"] = "closing"
    """As for the environments."""
    seeds: tuple[int, ...] = (0,)
    """Trained side by side."""
    steps: int = 1_300_000
    """Steps of games for each seed, at most. What does not fill a rollout is left out."""
    games: int = 128
    """Played at once, for each seed."""
    rollout: int = 64
    """Steps of each game between updates."""
    minibatch: int = 1024
    """Agents' steps, at most."""
    epochs: int = 4
    """Passes over a rollout."""
    learning_rate: float = 3e-3
    """At the start; it falls to 0."""
    gamma: float | None = None
    """The discount of a step. By default 0.99, or 0.5 for the shaped reward."""
    gae_lambda: float = 0.8
    """The decay of the advantage's trace."""
    reward_scale: float = 1.0
    """Multiplies the rewards. A whole payoff is large for a critic."""
    unaided: bool = False
    """Train without the solver's filters. It needs self-play, and a reward that is not shaped."""
    entropy: float = 0.0
    """The weight of the policy's entropy in the loss."""
    old_opponents: float = 0.0
    """In self-play, the share of games where one team is an earlier self, and does not learn."""
    keep_stages: bool = False
    """Keep each stage's policy too, as checkpoints/STEPS/policy.npz."""

    @property
    def discount(self) -> float:
        """The one in force. The shaped reward is each step's regret, so the future adds little."""
        return (0.5 if self.reward == "shaped" else 0.99) if self.gamma is None else self.gamma

    @property
    def teams(self) -> tuple[str, ...]:
        """Those that learn."""
        return TEAMS if self.team == "both" else (self.team,)


class Result(NamedTuple):
    """What `train` has done.

    Attributes:
        folders: One for each seed, with its policy.npz.
        steps: Of games, for each seed.
        compile_seconds, seconds: The time to compile, and then to train.
    """

    folders: list[Path]
    steps: int
    compile_seconds: float
    seconds: float


class _TrainState(NamedTuple):
    """All that one seed carries from update to update. The first three are by team."""

    params: Tree
    optimizers: Tree
    snapshots: Tree
    observations: Tree
    games: State
    key: Any


class _Batch(NamedTuple):
    """One team's experience. Arrays begin with (steps, games, teammates)."""

    inputs: Any
    critic_inputs: Any
    active: Any
    actions: Any
    log_probabilities: Any
    advantages: Any = None
    returns: Any = None


def train(config: Config, out: str | Path, mesh: Any = None) -> Result:
    """Write `out`/seed-N/policy.npz, which `evaluate` scores without JAX.

    Jobs with different seeds may share `out`, also at the same time.

    Args:
        mesh: From `jax.make_mesh`, to share the games and the minibatches among its devices. By
            default that of `jax.set_mesh`, if there is one.
    """
    _check(config)
    mesh = jax.sharding.get_mesh() if mesh is None else mesh
    if mesh.empty:
        return _train(config, Path(out))
    # With axes that are not explicit, the compiler lays out whatever `_spread` does not.
    with jax.set_mesh(jax.sharding.Mesh(mesh.devices.ravel(), _AXIS)):
        return _train(config, Path(out))


def _train(config: Config, out: Path) -> Result:
    games = min(config.games, config.steps)
    config = replace(config, games=games, rollout=min(config.rollout, config.steps // games))
    folders = [out / f"seed-{seed}" for seed in config.seeds]
    _check_free(folders)
    rules = training_settings(config.task) if config.unaided else get_suite(config.task).settings
    learning = None if config.team == "both" else config.team
    env = make(team=learning, final_obs=False, **{**rules, "reward": config.reward})
    updates = config.steps // (config.games * config.rollout)
    ppo, stages = _PPO(config, env, updates), min(_STAGES, updates)
    streams = [np.random.default_rng(seed) for seed in config.seeds]

    def new_pools() -> State:
        pools = [env.draw_pool(int(stream.integers(2**62))) for stream in streams]
        return jax.tree.map(lambda *columns: jnp.stack(columns), *pools)

    began, pools = time.perf_counter(), new_pools()
    runs = jax.jit(ppo.begin_each)(jnp.array(config.seeds, jnp.uint32), pools)
    layout = jax.tree.map(lambda leaf: leaf.sharding, runs)  # so that a stage takes its own result
    stage = jax.jit(jax.vmap(ppo.run, (0, 0, None, None)), out_shardings=layout)
    stage = stage.lower(runs, pools, 0, 0).compile()
    compiled = time.perf_counter()
    with ExitStack() as locks, progress_bar("Training", stages) as bar:
        for folder in folders:
            locks.enter_context(writing(folder))
        _check_free(folders)  # another job may have been quicker
        for first, end in pairwise(k * updates // stages for k in range(stages + 1)):
            runs, steps = stage(runs, new_pools(), first, end), end * config.games * config.rollout
            for k, folder in enumerate(folders):
                params = jax.tree.map(itemgetter(k), jax.device_get(runs.params))
                _save(folder, params, config, env, steps)
            bar.update()
    return Result(folders, steps, compiled - began, time.perf_counter() - compiled)


class _PPO:
    """Pure functions of one seed's run."""

    def __init__(self, config: Config, env: Env, updates: int) -> None:
        self.config, self.env, self.updates = config, env, updates
        self.width = ActionFormat(env.settings).width
        self.schedule = optax.linear_schedule(config.learning_rate, 0, updates)
        self.optimizer = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam(eps=1e-5))
        self.n_snapshots = min(_SNAPSHOTS, updates)
        # Old pursuers play the first games of the batch, and old evaders the last.
        self.n_old = n = int(config.old_opponents * config.games / 2)
        self.old_games = {"pursuers": slice(n), "evaders": slice(config.games - n, None)}
        self.own_games = {"pursuers": slice(n, None), "evaders": slice(config.games - n)}

    def begin_each(self, seeds: Any, pools: State) -> _TrainState:
        # Under vmap, the QR factorisations that start the networks can deadlock XLA's CPU threads.
        return jax.lax.map(lambda each: self._begin(*each), (seeds, pools))

    def _begin(self, seed: Any, pool: State) -> _TrainState:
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
        snapshots = jax.tree.map(lambda leaf: jnp.stack([leaf] * self.n_snapshots), params)
        return _TrainState(params, optimizers, snapshots, observations, games, key)

    def run(self, state: _TrainState, pool: State, first: Any, end: Any) -> _TrainState:
        return jax.lax.fori_loop(first, end, partial(self._update, self.env.with_pool(pool)), state)

    def _update(self, env: Env, count: Any, state: _TrainState) -> _TrainState:
        """One rollout, and what each team learns from it."""
        key, play_key, learn_key = jax.random.split(state.key, 3)
        newest = count * self.n_snapshots // self.updates
        snapshots = jax.tree.map(
            lambda kept, now: kept.at[newest].set(now), state.snapshots, state.params
        )
        indices = jax.random.randint(jax.random.fold_in(state.key, 3), [self.n_old], 0, newest + 1)
        (observations, games), experience = jax.lax.scan(
            partial(self._play, env, state.params, jax.tree.map(itemgetter(indices), snapshots)),
            _spread((state.observations, state.games)),
            jax.random.split(play_key, self.config.rollout),
        )
        params, optimizers = {}, {}
        for team in state.params:
            own = jax.tree.map(itemgetter((slice(None), self.own_games[team])), experience[team])
            last = self._seen(team, *self._stacked(observations))[1][self.own_games[team]]
            batch = self._with_advantages(state.params[team]["critic"], last, *own)
            learner = state.params[team], state.optimizers[team]
            params[team], optimizers[team] = self._learn(
                learner, batch, learn_key, self.schedule(count)
            )
        return _TrainState(params, optimizers, snapshots, observations, games, key)

    def _play(self, env: Env, params: Tree, old: Tree, now: Tree, key: Any) -> tuple[Tree, Tree]:
        """One step of all games. `old` has parameters for each game of an old team."""
        (observations, games), actions, batches = now, dict[str, Any](), {}
        step_key, *keys = jax.random.split(key, 3)
        for team, noise_key in zip(params, keys, strict=False):
            inputs, critic_inputs, active = self._seen(team, *self._stacked(observations))
            mean, log_std = _forward(params[team]["actor"], inputs), params[team]["log_std"]
            noise = jax.random.normal(noise_key, mean.shape, mean.dtype)
            drawn = mean + jnp.exp(log_std) * noise
            if self.n_old:
                place = self.old_games[team]
                old_mean = jax.vmap(_forward)(old[team]["actor"], inputs[place])
                old_spread = jnp.exp(old[team]["log_std"])[:, None]
                drawn = drawn.at[place].set(old_mean + old_spread * noise[place])
            batches[team] = _Batch(
                inputs, critic_inputs, active, drawn, _log_density(drawn, mean, log_std)
            )
            # As in Stable-Baselines3, and in the saved policy.
            by_agent = drawn.clip(-1, 1).swapaxes(0, 1)
            actions |= dict(zip(env.agent_classes[team], by_agent, strict=True))
        observations, games, rewards, dones, _ = jax.vmap(env.step)(
            jax.random.split(step_key, self.config.games), games, actions
        )
        experience = {}
        for team, batch in batches.items():
            reward = rewards[env.agent_classes[team][0]][:, None].astype(jnp.float32)
            experience[team] = batch, reward * self.config.reward_scale, dones["__all__"][:, None]
        return (observations, games), experience

    def _with_advantages(
        self, critic: Tree, last_inputs: Any, batch: _Batch, rewards: Any, dones: Any
    ) -> _Batch:
        """Generalised advantage estimation. The rewards settle an episode that is truncated."""
        gamma, decay = self.config.discount, self.config.discount * self.config.gae_lambda
        values, last = (_forward(critic, x)[..., 0] for x in (batch.critic_inputs, last_inputs))
        errors = rewards + gamma * jnp.concatenate([values[1:], last[None]]) * ~dones - values

        def back(later: Any, step: Tree) -> tuple[Any, Any]:
            advantage = step[0] + decay * later * step[1]
            return advantage, advantage

        steps = errors, ~dones
        advantages = jax.lax.scan(back, jnp.zeros_like(errors[0]), steps, reverse=True)[1]
        return batch._replace(advantages=advantages, returns=advantages + values)

    def _learn(self, learner: Tree, batch: _Batch, key: Any, rate: Any) -> Tree:
        total, steps = batch.active.size, len(batch.active)
        batch = jax.tree.map(lambda array: array.reshape(total, *array.shape[3:]), batch)
        count = math.ceil(total / self.config.minibatch)
        keys = jax.random.split(key, self.config.epochs)
        orders = jax.vmap(partial(_shuffled, steps, total // steps))(keys)
        indices = orders[:, : total // count * count].reshape(-1, total // count)

        def minibatch_step(learner: Tree, index: Any) -> tuple[Tree, None]:
            params, optimizer = learner
            minibatch = _spread(jax.tree.map(itemgetter(index), batch))
            gradient = jax.grad(_loss)(params, minibatch, self.config.entropy)
            direction, optimizer = self.optimizer.update(gradient, optimizer)
            params = jax.tree.map(lambda p, d: (p - rate * d).astype(p.dtype), params, direction)
            return (params, optimizer), None

        return jax.lax.scan(minibatch_step, learner, indices)[0]

    def _stacked(self, observations: Tree) -> tuple[Any, Any]:
        rows = jnp.stack([observations[agent] for agent in self.env.agents], axis=1)
        return rows, observations["world_state"]

    def _seen(self, team: str, rows: Any, world: Any) -> tuple[Any, Any, Any]:
        """The actor's inputs, the critic's, and who is active."""
        own = slice(None) if self.env.team else self.env.settings.team(team)
        rows, world = rows[:, own], world[:, own]
        inputs = rows if _needs_whole(self.env.settings) else networks.pilot_features(rows)
        is_central = self.config.algorithm == "mappo"
        critic_inputs = jnp.concatenate([inputs, world], axis=-1) if is_central else inputs
        return inputs, critic_inputs, rows[..., features.IS_ACTIVE]


def _spread(tree: Tree) -> Tree:
    """On a mesh, each device gets a part of every array's first axis."""
    if jax.sharding.get_abstract_mesh().empty:
        return tree
    return jax.lax.with_sharding_constraint(tree, jax.sharding.PartitionSpec(_AXIS))


def _shuffled(steps: int, columns: int, key: Any) -> Any:
    """An order of (steps, columns) samples, in which each step gives a random column in turn.

    A permutation of all the samples would have to sort them, which takes a fifth of an update.
    """
    order_key, shift_key = jax.random.split(key)
    shifts = jax.random.randint(shift_key, [steps], 0, columns)
    chosen = (jax.random.permutation(order_key, columns)[:, None] + shifts) % columns
    return (chosen + columns * jnp.arange(steps)).ravel()


def _needs_whole(settings: Settings) -> bool:
    """A pilot's features leave out the roster, the zone, and the columns of limits."""
    return settings.pursuers_choose or bool(settings.zone) or settings.has_limits


def _loss(params: Tree, batch: _Batch, entropy_weight: float) -> Any:
    mean = _forward(params["actor"], batch.inputs)
    ratio = jnp.exp(_log_density(batch.actions, mean, params["log_std"]) - batch.log_probabilities)
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    surrogates = jnp.minimum(ratio * advantages, ratio.clip(1 - _CLIP, 1 + _CLIP) * advantages)
    errors = _forward(params["critic"], batch.critic_inputs)[..., 0] - batch.returns
    entropy = params["log_std"].sum() * batch.active.mean()  # up to a constant
    return 0.5 * (errors**2).mean() - (surrogates * batch.active).mean() - entropy_weight * entropy


def _log_density(actions: Any, mean: Any, log_std: Any) -> Any:
    """Of a Gaussian, up to a constant."""
    return (-0.5 * ((actions - mean) * jnp.exp(-log_std)) ** 2 - log_std).sum(axis=-1)


def _new_network(key: Any, inputs: int, outputs: int, last_gain: float) -> Tree:
    sizes, gains = (inputs, *_HIDDEN, outputs), (*[2**0.5] * len(_HIDDEN), last_gain)
    keys = jax.random.split(key, len(gains))
    return [
        (jax.nn.initializers.orthogonal(gain)(k, (a, b), jnp.float32), jnp.zeros(b, jnp.float32))
        for k, (a, b), gain in zip(keys, pairwise(sizes), gains, strict=True)
    ]


def _forward(network: Tree, inputs: Any) -> Any:
    x = inputs.reshape(-1, inputs.shape[-1])
    for weights, biases in network[:-1]:
        x = jnp.tanh(x @ weights + biases)
    return (x @ network[-1][0] + network[-1][1]).reshape(*inputs.shape[:-1], -1)


def _save(folder: Path, params: Tree, config: Config, env: Env, steps: int) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params)):
        raise FloatingPointError(
            f"The run in {folder} diverged before step {steps:,}. Lower learning_rate or "
            "reward_scale."
        )
    settings = env.settings
    about: dict[str, Any] = {
        "command": f"bddg_training.jax_ppo {asdict(config)}",
        "solver_use": TeamPolicy.solver_use_in(settings, "saddle-point" if env.team else None),
        "steps": steps,
    }
    activations, actors = [*["tanh"] * len(_HIDDEN), "none"], {}
    for team in params:
        layers = zip(params[team]["actor"], activations, strict=True)
        role = team + networks.WHOLE * _needs_whole(settings)
        actors[role] = [networks.Layer(w, b, activation) for (w, b), activation in layers]
    for place in [folder / "checkpoints" / f"{steps:012}"] * config.keep_stages + [folder]:
        save_policy(place / "policy.npz", actors, settings, **about)


def _check_free(folders: list[Path]) -> None:
    for folder in folders:
        if (folder / "policy.npz").exists():
            raise FileExistsError(
                f"{folder} is trained already. Choose other seeds or a new folder."
            )
        check_free(folder, overwrite=False)


def _check(config: Config) -> None:
    for name in ("team", "algorithm", "reward"):
        one_of(name, getattr(config, name), get_args(get_type_hints(Config)[name]))
    for name in ("steps", "games", "rollout", "minibatch", "epochs"):
        whole_number(name, getattr(config, name), 1)
    for name in ("learning_rate", "reward_scale"):
        positive(name, getattr(config, name))
    if config.unaided and (config.team != "both" or config.reward == "shaped"):
        raise ValueError("Unaided training needs --team both, and a --reward that is not shaped.")
    non_negative("entropy", config.entropy)
    for name in ("gamma", "gae_lambda", "old_opponents"):
        if getattr(config, name) is not None and non_negative(name, getattr(config, name)) > 1:
            raise ValueError(f"{name} must be from 0 to 1, not {getattr(config, name)}.")
    if config.old_opponents and (config.team != "both" or config.old_opponents * config.games < 2):
        raise ValueError("old_opponents needs --team both, and a share of two games or more.")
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
