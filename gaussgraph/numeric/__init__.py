"""The numeric reading of an elimination."""
