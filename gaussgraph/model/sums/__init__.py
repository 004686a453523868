"""Models whose sums have an open length: their sizes, chains and discrete baths."""
