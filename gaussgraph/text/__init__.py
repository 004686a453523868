"""Input as people type it: the grammar of Hamiltonians, TOML, tables and matrices."""
