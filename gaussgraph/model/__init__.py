"""Models, their leads, and the files that hold them."""
