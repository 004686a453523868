"""What recomputes the points at which the compiled kernel has lost its digits."""
