"""One-particle states as users hold them: amplitudes, and what is computed from those."""
