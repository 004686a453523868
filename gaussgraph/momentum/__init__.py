"""Models that repeat from cell to cell: their Bloch matrix, bands and topological invariants."""
