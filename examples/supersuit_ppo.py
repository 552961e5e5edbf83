"""One policy for all agents, through SuperSuit. SB3VecEnv is faster, and keeps the teams apart."""

import supersuit
from stable_baselines3 import PPO

import bddg_env

env = bddg_env.parallel_env(reward="shaped", remove_finished=True)
env = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))
env = supersuit.concat_vec_envs_v1(env, 4, base_class="stable_baselines3")
model = PPO("MlpPolicy", env, n_steps=256, batch_size=1024, n_epochs=2).learn(4096)
print(f"Trained on {model.num_timesteps} agent steps")
