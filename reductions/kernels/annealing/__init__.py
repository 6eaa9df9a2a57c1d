"""Simulated annealing of labels, for the most weight inside clusters: one cooling loop, and its moves."""
