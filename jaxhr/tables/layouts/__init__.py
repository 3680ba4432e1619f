"""From fields of cells to a column for each variable and a row for each time."""
