"""Files and frames in, a named matrix out; and the data sets. Sees no estimates."""
