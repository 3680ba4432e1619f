"""Atomic writes, versioned archives and their formats. Sees nothing of what is stored."""
