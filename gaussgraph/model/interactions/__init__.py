"""From an interacting model to a quadratic one whose new parameters are expectation values."""
