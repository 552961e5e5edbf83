"""Frames (pygame) and figures (matplotlib). Neither library loads until something is drawn."""
