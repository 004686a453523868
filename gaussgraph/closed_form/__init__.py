"""A Green's function as one cancelled expression."""
