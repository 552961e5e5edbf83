"""Saddle-point, baseline and pretrained policies for bddg-env, and the bridge to your own."""

from bddg_agents._adapters import TeamPolicy, teams_of
from bddg_agents._learned import Learned
from bddg_agents._policy import Policy
from bddg_agents._registry import make, names

__all__ = ["Learned", "Policy", "TeamPolicy", "make", "names", "teams_of"]
