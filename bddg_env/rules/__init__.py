"""The rules of the game, each written once, as kernels on the records of one game."""
