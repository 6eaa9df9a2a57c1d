"""The dual of the Leighton-Rao LP: send one unit between all pairs, with the least congestion."""
