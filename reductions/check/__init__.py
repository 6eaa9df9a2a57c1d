"""What a point and multipliers prove about a form. Nothing here runs a solver, or takes a figure from one.

To read it, start with `verdict`, which turns bounds into a status, and `tolerances`, which holds every allowance.
Three functions do the arithmetic of all lower bounds:

    sums           A'y, rounded down; `pair_sums` keeps it for the pairs of many points
    box_bound      the least value of the Lagrangian over a box
    eigenvalues    a number below all eigenvalues of a matrix

Each form has a module with `examine`, which `verdict` lists. That of the general form is `metric`, which draws on:

    measures       whether a point is feasible
    lower          the Lagrangian, and its bound
    box            a box that holds an optimum; `longest_distance` and `translations` give it two more arguments
    rays           whether the objective falls for ever
    noise          the gap that rounding explains
    scales         the model's own sizes and prices, which are the ceilings of the allowances

`proof` reads and writes the file. `scores` and `claims` carry a bound over to a template, and `tree` checks a search.
"""
