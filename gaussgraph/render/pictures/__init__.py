"""Pictures of an elimination.

`scene` decides what each panel shows, `layout` puts its vertices on a grid, `geometry` turns that
into shapes and curves, `page` arranges the panels, and `formats` writes the page to each format.
"""
