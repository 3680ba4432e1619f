"""What is chosen from the data: the clipping level, and `auto`. Sees no names."""
