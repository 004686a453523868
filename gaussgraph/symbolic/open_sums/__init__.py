"""Sums of open length: their flow graph, and the recursion that one generic cell gives."""
