"""One step of each 2v2 environment, with observations, rewards and resets.

Run as `contenders.py NAME SIZE CORES` it prints environment steps a second. Random actions are
drawn beforehand, so that no one pays for sampling. The peers play `simple_tag` without obstacles
and reset every 100 steps, which is about as long as our episodes last.
"""

import sys
from collections.abc import Callable
from typing import Any

from timing import calls_per_second, pin

Step = Callable[[int], object]
ACTION_SETS = 16
EPISODE_STEPS = 100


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


def parallel_env(size: int, cores: int) -> Step:
    import bddg_env

    return _parallel_step(bddg_env.parallel_env(max_cycles=EPISODE_STEPS))


def batch_env(size: int, cores: int) -> Step:
    import bddg_env

    return _vector_step(bddg_env.BatchEnv(size, num_threads=cores))


def make_vec(size: int, cores: int) -> Step:
    import gymnasium

    return _vector_step(gymnasium.make_vec("bddg_env:bddg/Pursuers-v0", size, reward="shaped"))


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


def jaxmarl(size: int, cores: int) -> Step:
    import jax
    import jaxmarl

    teams = {"num_good_agents": 2, "num_adversaries": 2, "num_obs": 0}
    env = jaxmarl.make("MPE_simple_tag_v3", **teams, max_steps=EPISODE_STEPS)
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


if __name__ == "__main__":
    name, size, cores = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    pin(cores)
    ours = name in ("batch_env", "make_vec")  # warm up until our episodes end at a steady rate
    print(size * calls_per_second(globals()[name](size, cores), warm_up=800 if ours else 10))
