"""Record an episode with Gymnasium's RecordVideo. It needs the video extra, but no display."""

import gymnasium

import bddg_agents

env = gymnasium.make(
    "bddg_env:bddg/Pursuers-v1", scenario="cooperative-3v2", render_mode="rgb_array"
)
env = gymnasium.wrappers.RecordVideo(env, "runs/videos")
policy = bddg_agents.make("pure-pursuit", env)
observation, info = env.reset()
terminated = truncated = False
while not (terminated or truncated):
    observation, reward, terminated, truncated, info = env.step(policy(observation))
env.close()
print(f"Payoff {info['payoff']:.3f} against V = {info['value']:.3f}")
