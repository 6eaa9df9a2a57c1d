"""Proof files that are meant to mislead, and whether `verify` is misled by them."""
