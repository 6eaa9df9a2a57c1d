"""Packing LPs: pick shares of sets for the most gain, with each row used at most once in all."""
