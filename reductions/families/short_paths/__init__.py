"""The search for violated rows of the family `path`: paths of attracting pairs that are shorter than 1."""
