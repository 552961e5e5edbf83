"""Where stored files look for our classes, and where those are now.

Pickles and Stable-Baselines3 checkpoints name a class by its module. Whoever moves such a class
adds its old module here.
"""

from bddg_env._support import redirect_modules

_MOVED = {
    "bddg_env._scenario": "bddg_env.scenarios._scenario",
    "bddg_env._settings": "bddg_env.scenarios._settings",
    "bddg_env._starts": "bddg_env.scenarios._starts",
    "bddg_training._choosing": "bddg_training.learning._choosing",
    "bddg_training._config": "bddg_training.learning._config",
    "bddg_training._episode": "bddg_training.evaluation._episode",
    "bddg_training._evaluate": "bddg_training.evaluation._cross_play",
    "bddg_training._learners": "bddg_training.learning._learners",
    "bddg_training._results": "bddg_training.evaluation._results",
    "bddg_training._suites": "bddg_training.evaluation._suites",
    "bddg_training._train": "bddg_training.learning._train",
}


def keep_old_paths() -> None:
    redirect_modules(_MOVED)
