"""Configuration, run folders, the training loop, and what Stable-Baselines3 needs."""
