"""The exact solution of the game. Its public names are exported by `bddg_env`."""
