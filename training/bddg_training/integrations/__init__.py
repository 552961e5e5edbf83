"""Ray, RLlib and Minari."""
