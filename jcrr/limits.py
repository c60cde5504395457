"""Sizes far above real use. A request past one is a mistake, and is refused before memory is allocated."""

OCCASIONS = 5_000
STATES = 60
CLASSES = 10  # of a mixture
HIDDEN_CELLS = 100_000_000  # histories times occasions times the hidden values that an animal can have
HISTORY_CELLS = 500_000_000  # histories times occasions
GRID_POINTS = 1_000
COLUMNS = 3_000  # coefficients of one model
DESIGN_ENTRIES = 250_000_000  # distinct rows times columns of one term
FORMULA_LENGTH = 2_000  # characters
FORMULA_TERMS = 500  # after `*` and `**` are expanded
