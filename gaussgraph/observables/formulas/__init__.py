"""The observables in closed form."""
