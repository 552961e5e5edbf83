"""Suites, the value gap, regret and results."""
