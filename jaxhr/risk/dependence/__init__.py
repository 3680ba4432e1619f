"""Several variables in one event: a curve for each pair, and the two laws that join them."""
