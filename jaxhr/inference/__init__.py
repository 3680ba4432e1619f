"""Influence functions, the bootstrap, intervals and parametric fits. Sees no names."""
