"""Saddle-point, baseline and pretrained policies for bddg-env."""

from bddg_agents._policy import Policy
from bddg_agents._registry import make, names

__all__ = ["Policy", "make", "names"]
