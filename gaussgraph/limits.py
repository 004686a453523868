"""Limits on input, set well above real use. The manual lists them for users."""

FILE_BYTES = 2_000_000
TABLE_BYTES = 20_000_000
NESTING = 50
EXPONENT = 100
MAGNITUDE = 1e300
MODES = 200_000
TERMS = 1_000_000
PRODUCT_TERMS = 20_000
OPERATORS_PER_TERM = 16
DEGREE = 2_000
FILL = 5_000_000
#: The same for numbers, whose factors take about 40 bytes for each link.
NUMERIC_FILL = 200_000_000
EXPRESSION_NODES = 5_000_000
EQUATIONS = 2_000
DRAWN_VERTICES = 300
#: The most vertices that a closed form eliminates.
EXACT_VERTICES = 128
#: The most terms of a polynomial in the closed form of a Green's function.
EXACT_TERMS = 20_000
#: The same for an observable, which squares those polynomials.
SQUARED_TERMS = 500
#: The most terms that the closed form of an observable may print.
PRINTED_TERMS = 1_000
