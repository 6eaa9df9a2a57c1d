"""The ordered steps that take a form to a solver, and every threshold between them."""
