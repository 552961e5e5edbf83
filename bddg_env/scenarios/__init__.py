"""What a user asks for: a scenario or its file, the ranges of random starts, the settings."""
