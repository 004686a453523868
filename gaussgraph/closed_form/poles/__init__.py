"""The poles of a fraction, or of a matrix of them."""
