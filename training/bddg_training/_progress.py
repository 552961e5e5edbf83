"""The progress bar, which the agents share."""

from bddg_env._support import advance, progress_bar

__all__ = ["advance", "progress_bar"]
