"""Checks in time order, events, block maxima and margins. Sees no Γ."""
