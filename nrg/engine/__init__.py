"""The passes along the chain: blocks, iteration, density matrix and raw weights."""
