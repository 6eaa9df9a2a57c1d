"""What several solvers need: the best answer so far, the sizes of variables, and the repair of an answer."""
