"""The risk model on arrays: margins, dependence and rates. Sees no names, dates or files."""
