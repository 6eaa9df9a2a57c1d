"""The proofs behind a Certificate: a dual bound, a feasible point, and how they are measured."""
