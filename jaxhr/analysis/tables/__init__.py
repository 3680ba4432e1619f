"""Read tables as people really save them."""

from .reader import read_matrix, read_table

__all__ = ["read_matrix", "read_table"]
