"""Estimators that work on the ranks of a sample."""
