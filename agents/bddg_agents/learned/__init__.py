"""Policies that run learned networks on NumPy, their files, and the shipped weights."""
