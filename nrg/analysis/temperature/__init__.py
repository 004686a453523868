"""Curves against temperature (entropy, susceptibility, conductance), and their errors."""
