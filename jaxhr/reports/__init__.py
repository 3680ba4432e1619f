"""Text, plots, HTML and exports, from plain values or a small protocol. Never fits."""
