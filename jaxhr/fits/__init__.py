"""The calls that take a table, and their results. They compute nothing of their own."""
