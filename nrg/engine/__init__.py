"""The NRG itself, for one z-shift. `run` goes along the chain three times.

Forwards, to diagonalise each shell (`iteration`); backwards, for the reduced density matrices
(`density`); and forwards again, for the spectral weights (`spectra`).
"""
