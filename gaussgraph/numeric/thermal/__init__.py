"""Numbers in equilibrium that take more than one G: the determinant, and the bubble G·G."""
