"""Text as people type it: the grammar of Hamiltonians, TOML and tables."""
