"""Sums and integrals over frequencies as formulas: read off the poles, or left as one sum."""
