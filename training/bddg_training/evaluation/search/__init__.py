"""The search for each start's worst opponent."""
