"""The answers of a model, as text, CSV, JSON, HTML and NetCDF."""
