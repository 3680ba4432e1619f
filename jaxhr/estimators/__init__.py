"""The paper: ranks, scores, sample moments and variograms. Sees no uncertainty and no tuning."""
