"""What is refused at once. Each is far above real use; docs/language.md lists them."""

FILE_BYTES = 1_000_000
FILE_VALUES = 200_000  # with aliases expanded
FILE_NESTING = 30
EXPRESSION_CHARACTERS = 20_000
EXPRESSION_NESTING = 40
TREE_DEPTH = 150  # with definitions and derivatives expanded
TERMS = 200_000  # made while expanding one problem
EXPONENT = 1000
DIMENSION = 200
FIELDS = 100
DERIVATIVE_ORDER = 4  # of a field, in space
DIFF_COUNT = 8  # of a known expression, in one call
INVERSE_SIZE = 8
GRID_VALUES = 50_000_000
GRID_DIMENSION = 4
EVENT_TIMES = 10_000  # of one event
TABLE_ROWS = 100_000
