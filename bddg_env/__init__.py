"""N pursuers defend a border or a zone against M evaders, in a game whose optimum is known.

The game is from Garcia, Casbeer, Von Moll and Pachter, "Multiple Pursuer Multiple Evader
Differential Games". Importing this package registers its environments.

Positions, heights, values, scores and rewards are in the game's own unit of length, and times in
that unit over a speed of 1. Only observations and states are scaled, by `Settings.units`. An axis
over players or agents lists the N pursuers, then the M evaders.
"""

from bddg_env import _legacy, features
from bddg_env.core._games import Games
from bddg_env.core._views import Views
from bddg_env.envs._batch import BatchEnv
from bddg_env.envs._parallel import env, parallel_env
from bddg_env.envs._registration import register as _register
from bddg_env.envs._team import TeamEnv, TeamVectorEnv
from bddg_env.rules._actions import ActionFormat
from bddg_env.scenarios._files import scenario_names
from bddg_env.scenarios._limits import Limits
from bddg_env.scenarios._scenario import Scenario
from bddg_env.scenarios._settings import Settings, load_scenario, load_scenario_with_rules
from bddg_env.scenarios._starts import Starts
from bddg_env.scenarios._zone import Zone
from bddg_env.solver._bounds import switching_bounds
from bddg_env.solver._ranking import Ranking, rank_assignments
from bddg_env.solver._solution import MixedSolution, Solution, SolutionBatch
from bddg_env.solver._solve import solve, solve_batch

__version__ = "0.3.0"
__all__ = [
    "ActionFormat",
    "BatchEnv",
    "Games",
    "Limits",
    "MixedSolution",
    "Ranking",
    "Scenario",
    "Settings",
    "Solution",
    "SolutionBatch",
    "Starts",
    "TeamEnv",
    "TeamVectorEnv",
    "Views",
    "Zone",
    "env",
    "features",
    "load_scenario",
    "load_scenario_with_rules",
    "parallel_env",
    "rank_assignments",
    "scenario_names",
    "solve",
    "solve_batch",
    "switching_bounds",
]

_legacy.keep_old_paths()
_legacy.keep_old_names()
_register()
