"""The routes for the points at which the kernel has lost its digits."""
