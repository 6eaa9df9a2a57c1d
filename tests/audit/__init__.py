"""Random models of every kind against explicit rows on two stock solvers. `make audit` runs any number."""
