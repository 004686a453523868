"""The one-particle matrix of a quadratic Hamiltonian, its eigenvectors and its Pfaffian."""
