"""An elimination in exact arithmetic: cancelled ratios, limits, poles and series."""
