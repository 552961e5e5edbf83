"""Lets any policy play a team, acting as it did in training."""
