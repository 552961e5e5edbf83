"""Figures, pictures, videos and the window."""
