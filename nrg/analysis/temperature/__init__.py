"""Curves against temperature: their passes along the chain, and their errors."""
