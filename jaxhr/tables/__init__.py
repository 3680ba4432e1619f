"""Files and frames in, a named matrix out; and the data sets. Sees no estimates.

`formats` turns bytes into fields of cells, `times` turns some of those into instants, and `layouts`
arranges the rest as named columns.
"""
