"""Pictures, plots, LaTeX and generated code."""
