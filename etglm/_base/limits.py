"""The stated limits. Input past one is refused before anything large is allocated."""

AXES = 3
JOINT_AXES = 20  # of `auto`, which needs no grid
GROUPS = 100
ATOMS = 20
COEFFICIENTS = 400
FORMULA_CHARACTERS = 10_000
POLYNOMIAL_DEGREE = 30
CELLS_PER_AXIS = 2_000_000
CELLS = 16_000_000
DESIGN_ENTRIES = 40_000_000
# Kernel weights that differ from cell to cell, and so have to be stored.
KERNEL_ENTRIES = 30_000_000
# Squares of values, and their reciprocals, have to stay inside float64.
MAGNITUDE = 1e100
