"""Starts on which switching pursuers can mislead evaders that solve anew at every step."""

from bddg_env import Scenario

# The bounds of switching play meet on these, but not on every state that pursuers can bring about.
FEINTS = [
    Scenario([[0.56, 4.13], [5.9, 5.88]], [[1.7, 7.78], [0.16, 8.95]], [1.09, 1.06], [0.72, 0.86]),
    Scenario([[5.33, 5.45]], [[3.27, 8.06], [1.26, 9.24]], 1.05, [0.52, 0.89], [1, 2]),
]
