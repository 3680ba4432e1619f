"""From a table to a result that can be read."""
