"""The elimination with groups of vertices as dense blocks: the multifrontal method."""
