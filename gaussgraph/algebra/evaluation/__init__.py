"""Numbers from coefficients, in doubles and in multi-precision."""
