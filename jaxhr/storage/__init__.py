"""Atomic writes, and the archive format with its versions. Sees nothing of what is stored."""
