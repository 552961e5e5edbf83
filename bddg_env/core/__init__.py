"""A batch of games: the one step, resets, and what planners and adapters read."""
