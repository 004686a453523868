"""Limits on input, set well above real use. docs/model-files.md lists them for users."""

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
EXPRESSION_NODES = 5_000_000
EQUATIONS = 2_000
DRAWN_VERTICES = 300
#: Closed forms: the vertices; the terms of a polynomial for G itself, and for an observable, which
#: squares them; and the terms that an observable may print.
EXACT_VERTICES = 128
EXACT_TERMS, SQUARED_TERMS, PRINTED_TERMS = 20_000, 500, 1_000
