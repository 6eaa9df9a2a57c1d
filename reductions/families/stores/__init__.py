"""Rows of several families, held by their nodes and as a matrix."""
