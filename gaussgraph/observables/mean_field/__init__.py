"""The self-consistency of a decoupled model at one point: density matrices, and their mixing."""
