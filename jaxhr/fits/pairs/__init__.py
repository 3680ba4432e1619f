"""`fit` and its `Result`: how strongly each pair is extreme together."""
