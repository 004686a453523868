"""Equations of motion, the flow graph, and its elimination."""
