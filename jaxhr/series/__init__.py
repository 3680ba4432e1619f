"""Time: exposure, events, peaks, block maxima and checks in time order. Sees no Γ."""
