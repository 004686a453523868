"""Models from text: the model file, and a Hamiltonian in LaTeX."""
