"""Tolerances of the rules, on which the evaluator's proof that V is exact relies too."""

# Float32 headings miss a point slightly. Passing within this part of a step's travel is a hit.
POINT_TOLERANCE = 1e-4
FIXED_CELL = 2.0**-22  # of the length unit. Float32 then holds every offset up to 4 units
