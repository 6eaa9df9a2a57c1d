"""The smallest eigenvalue of a sparse symmetric matrix: estimates and proofs."""
