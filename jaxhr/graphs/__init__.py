"""Graphical models of a variogram: trees, completion and the lasso. Sees no data."""
