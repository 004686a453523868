"""The exact reading of an elimination: cancelled ratios, limits, poles and series."""
