"""One step of each 2v2 environment, with observations, rewards and resets.

Run as `contenders.py NAME ARGUMENTS FIRST_CORE CORES SIZE...`, with the arguments in JSON, it
answers each line of input: first with its best size, then with its steps a second over the seconds
in that line. Random actions are drawn beforehand, so that no one pays for sampling. The multi-agent
peers play `simple_tag` without obstacles and reset every 100 steps, as long as our episodes last.
"""

import contextlib
import itertools
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import ablation
from timing import calls_per_second, pin

Step = Callable[[int], object]
ACTION_SETS = 16
EPISODE_STEPS = 100
OWN_VIEWS = {"shared_view": False, "teammate_range": 0, "message_size": 3}  # as in 3v2-apart
TRAINING_UPDATES = 10


def _parallel_step(env: Any) -> Step:
    env.reset(seed=0)
    actions = [
        {agent: env.action_space(agent).sample() for agent in env.agents}
        for _ in range(ACTION_SETS)
    ]

    def step(count: int) -> object:
        if not env.agents:
            env.reset()
        return env.step(actions[count % ACTION_SETS])

    return step


def _vector_step(env: Any) -> Step:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(ACTION_SETS)]
    return lambda count: env.step(actions[count % ACTION_SETS])


def parallel_env(size: int, cores: int, **settings: Any) -> Step:
    import bddg_env

    return _parallel_step(bddg_env.parallel_env(max_cycles=EPISODE_STEPS, **settings))


def batch_env(size: int, cores: int, **settings: Any) -> Step:
    import bddg_env

    return _vector_step(bddg_env.BatchEnv(size, num_threads=cores, **settings))


def one_step_games(size: int, cores: int, task: str, **changes: Any) -> Step:
    """Each step of a batch plays a whole game, and draws the next start."""
    from bddg_training import get_suite

    settings = {**get_suite(task).settings, **changes}
    return batch_env(size, cores, autoreset_mode="same-step", **settings)


def plain_resets(size: int, cores: int, task: str) -> Step:
    import bddg_env
    from bddg_training import get_suite

    env = bddg_env.BatchEnv(size, **{**get_suite(task).settings, "hand_over": None})
    env.reset(seed=0)
    return lambda count: env.reset()


def make_vec(size: int, cores: int, team: str = "Pursuers", **settings: Any) -> Step:
    import gymnasium

    return _vector_step(gymnasium.make_vec(f"bddg_env:bddg/{team}-v1", size, **settings))


def single_env(
    size: int, cores: int, name: str = "bddg_env:bddg/Pursuers-v1", **settings: Any
) -> Step:
    import gymnasium

    env = gymnasium.make(name, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(64 * ACTION_SETS)]

    def step(count: int) -> object:
        result = env.step(actions[count % len(actions)])
        return env.reset() if result[2] or result[3] else result

    return step


def cartpole(size: int, cores: int) -> Step:
    return single_env(size, cores, "CartPole-v1")


def mpe2(size: int, cores: int) -> Step:
    from mpe2 import simple_tag_v4

    teams = {"num_good": 2, "num_adversaries": 2, "num_obstacles": 0}
    return _parallel_step(
        simple_tag_v4.parallel_env(**teams, max_cycles=EPISODE_STEPS, continuous_actions=True)
    )


def vmas(size: int, cores: int) -> Step:
    import torch
    import vmas

    torch.set_num_threads(cores)
    torch.set_grad_enabled(False)
    teams = {"num_good_agents": 2, "num_adversaries": 2, "num_landmarks": 0}
    env = vmas.make_env("simple_tag", size, max_steps=EPISODE_STEPS, seed=0, **teams)
    actions = [env.get_random_actions() for _ in range(ACTION_SETS)]

    def step(count: int) -> object:
        result = env.step(actions[count % ACTION_SETS])
        return env.reset() if result[2].all() else result

    return step


def _simple_tag() -> Any:
    import jaxmarl

    teams = {"num_good_agents": 2, "num_adversaries": 2, "num_obs": 0}
    return jaxmarl.make("MPE_simple_tag_v3", **teams, max_steps=EPISODE_STEPS)


def jaxmarl(size: int, cores: int) -> Step:
    return _jax_step(_simple_tag(), size)


def jax_env(size: int, cores: int) -> Step:
    from bddg_env.jax import make

    return _jax_step(make(max_cycles=EPISODE_STEPS), size)


def jaxmarl_scan(size: int, cores: int) -> Step:
    return _jax_scan(_simple_tag(), size)


def jax_env_scan(size: int, cores: int) -> Step:
    from bddg_env.jax import make

    return _jax_scan(make(max_cycles=EPISODE_STEPS), size)


def _jax_scan(env: Any, size: int) -> Step:
    """`ACTION_SETS` steps in one call, as a trainer takes them. Unread info is compiled away."""
    import jax

    keys = jax.random.split(jax.random.PRNGKey(0), (ACTION_SETS, size))
    actions = {a: jax.vmap(jax.vmap(env.action_space(a).sample))(keys) for a in env.agents}
    now = jax.vmap(env.reset)(keys[0])

    def one_step(now: Any, inputs: Any) -> Any:
        observations, state, rewards, dones, _ = jax.vmap(env.step)(inputs[0], now[1], inputs[1])
        return (observations, state), (rewards, dones)

    scan = jax.jit(lambda now, inputs: jax.lax.scan(one_step, now, inputs))

    def steps(count: int) -> object:
        nonlocal now
        now, results = jax.block_until_ready(scan(now, (keys, actions)))
        return results

    return steps


def _jax_step(env: Any, size: int) -> Step:
    import jax

    keys = [jax.random.split(jax.random.PRNGKey(seed), size) for seed in range(ACTION_SETS)]
    actions = [
        {agent: jax.vmap(env.action_space(agent).sample)(key) for agent in env.agents}
        for key in keys
    ]
    state = jax.vmap(env.reset)(keys[0])[1]
    batched_step = jax.jit(jax.vmap(env.step))  # resets on its own

    def step(count: int) -> object:
        nonlocal state
        result = batched_step(keys[count % ACTION_SETS], state, actions[count % ACTION_SETS])
        state = result[1]
        return jax.block_until_ready(result)

    return step


def torchrl_env(size: int, cores: int) -> Step:
    from bddg_env.torchrl import make

    return _torchrl_step(make(size, max_cycles=EPISODE_STEPS))


def torchrl_wrapper(size: int, cores: int) -> Step:
    from torchrl.envs import PettingZooWrapper

    import bddg_env

    env = bddg_env.parallel_env(max_cycles=EPISODE_STEPS)
    return _torchrl_step(PettingZooWrapper(env, return_state=True))


def _torchrl_step(env: Any) -> Step:
    import torch

    torch.set_num_threads(1)
    actions, now = [env.full_action_spec.rand() for _ in range(ACTION_SETS)], env.reset()

    def step(count: int) -> object:
        nonlocal now
        result, now = env.step_and_maybe_reset(now.update(actions[count % ACTION_SETS]))
        return result

    return step


def sb3_training() -> float:
    """The median turn of `bddg train --task 2v2`, so start-up and checkpoints do not count."""
    from bddg_training import TrainConfig, train

    marks = []

    def note(steps: int, *_: object) -> None:
        marks.append((steps, time.perf_counter()))
        if len(marks) > TRAINING_UPDATES:
            raise InterruptedError

    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InterruptedError):
        train(TrainConfig("2v2"), folder, on_progress=note)
    return statistics.median((b[0] - a[0]) / (b[1] - a[1]) for a, b in itertools.pairwise(marks))


def jax_training() -> float:
    """The same task, network and batches. Saving and new pools count; compiling does not."""
    from bddg_training.jax_ppo import Config, train

    with tempfile.TemporaryDirectory() as folder:
        steps = 4 * TRAINING_UPDATES * Config.games * Config.rollout
        result = train(Config("2v2", reward="progress", steps=steps), folder)
    return result.steps / result.seconds


def answers(
    name: str, arguments: dict[str, Any], cores: int, sizes: list[int], spells: Iterator[float]
) -> Iterator[float]:
    spell = next(spells)
    if name.endswith("training"):
        yield sizes[0]
        yield from (globals()[name]() for _ in spells)
        return
    steps = {size: globals()[name](size, cores, **arguments) for size in sizes}
    # Warm up until our episodes end at a steady rate.
    warm_up = 800 if name in ("batch_env", "make_vec", "single_env") else 10
    if name == "torchrl_env":
        warm_up = 150
    for step, count in itertools.product(steps.values(), range(warm_up)):
        step(count)

    def rate(size: int, seconds: float) -> float:
        per_call = size * (ACTION_SETS if name.endswith("scan") else 1)
        return per_call * calls_per_second(steps[size], seconds / 3, repeats=3)

    totals = dict.fromkeys(sizes, 0.0)
    for size in sizes * 3 * (len(sizes) > 1):
        totals[size] += rate(size, spell)
    yield (best := max(totals, key=totals.__getitem__))
    yield from (rate(best, seconds) for seconds in spells)


if __name__ == "__main__":
    name, arguments, first_core, cores, *sizes = sys.argv[1:]
    pin(int(cores), int(first_core))
    if part := os.environ.get("BDDG_WITHOUT"):
        ablation.remove(part)
    out = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # some libraries print
    spells = map(float, sys.stdin)
    for answer in answers(name, json.loads(arguments), int(cores), [*map(int, sizes)], spells):
        print(answer, file=out, flush=True)
