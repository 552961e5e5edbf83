"""Your own SB3 script on the batched core, logging the shortfall to TensorBoard and CSV."""

from stable_baselines3 import PPO

from bddg_training import SB3VecEnv, ValueGapCallback, evaluate

env = SB3VecEnv(64, "pursuers", n_pursuers=1, n_evaders=1, reward="shaped")
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=3e-3,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    gamma=0.5,
    seed=0,
    tensorboard_log="runs/sb3",
)
model.learn(60_000, callback=ValueGapCallback("1v1", every=20_000, csv_path="runs/sb3/gap.csv"))
print(evaluate(model, "1v1").verdict)
