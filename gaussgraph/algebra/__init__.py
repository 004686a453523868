"""Operators, their normal-ordered polynomials, and the coefficients in front of them."""
