"""The raw spectral weights, from the pairs of states in each shell."""
