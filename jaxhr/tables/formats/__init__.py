"""From the bytes of a file, or an object in memory, to fields of cells."""
