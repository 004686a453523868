"""The model, its parameters, its file, and the ready-made ones."""
