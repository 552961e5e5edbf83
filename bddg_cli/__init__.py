"""The `bddg` command: arguments and printing only."""

from bddg_cli._main import main

__all__ = ["main"]
