"""A periodic wire in doubles: its surface Green's function, its bands and its channels."""
