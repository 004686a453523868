"""From a model and its settings to plain matrices and Wilson chains."""
