"""From the rows of a table to what a model is fitted to: exposure, peaks and events."""
