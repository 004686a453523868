"""A front end to the grammar that reads a Hamiltonian in LaTeX. `readings.py` is its entrance."""
