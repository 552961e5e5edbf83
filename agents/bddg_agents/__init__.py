"""Saddle-point, baseline and pretrained policies for bddg-env, and the bridge to your own."""

from bddg_agents import _legacy
from bddg_agents._mixture import Mixture
from bddg_agents._policy import Policy
from bddg_agents._registry import make, names
from bddg_agents.bridge._loading import teams_of
from bddg_agents.bridge._team_policy import TeamPolicy
from bddg_agents.learned._pilots import Learned

_legacy.keep_old_names()

__all__ = ["Learned", "Mixture", "Policy", "TeamPolicy", "make", "names", "teams_of"]
