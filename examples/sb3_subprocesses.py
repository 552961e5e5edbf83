"""SB3's own tools on a Gymnasium id: SubprocVecEnv and evaluate_policy."""

from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

import bddg_agents

if __name__ == "__main__":
    settings = {"scenario": "example-1", "reward": "terminal"}  # so that the return is the score
    env = make_vec_env(
        "bddg_env:bddg/Pursuers-v1", 2, env_kwargs=settings, vec_env_cls=SubprocVecEnv
    )
    policy = bddg_agents.make("saddle-point", env.get_attr("settings")[0])
    mean, _ = evaluate_policy(policy, env, n_eval_episodes=4)
    print(f"Mean return: {mean:.4f}")
    env.close()
