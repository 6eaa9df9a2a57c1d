"""What several solvers need: the best answer so far, and the repair of a point."""
