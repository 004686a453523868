"""Reading finished runs: broadening, the self-energy, curves and checks."""
