"""A page of a picture in each format: an image, TikZ, DOT and HTML."""
