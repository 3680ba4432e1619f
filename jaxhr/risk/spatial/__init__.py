"""The model at places without a gauge, by kriging."""
