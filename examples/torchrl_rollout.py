"""TorchRL's PettingZoo wrapper, with a group per team and the global state for a critic."""

from torchrl.envs import PettingZooWrapper, check_env_specs

import bddg_env

env = PettingZooWrapper(bddg_env.parallel_env(n_pursuers=3, n_evaders=2), return_state=True, seed=0)
check_env_specs(env)
rollout = env.rollout(10)
for key in (("pursuer", "observation"), ("next", "evader", "reward"), ("next", "state")):
    print(key, tuple(rollout[key].shape))
