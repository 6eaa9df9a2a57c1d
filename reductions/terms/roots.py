"""Roots of many equations in one unknown, for the terms whose prox has no closed form."""

from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats


def root_between(function: Callable[..., Floats], low: Floats, high: Floats, *arguments: Floats) -> Floats:
    """Where function(t, *arguments) changes sign, entry by entry; if it does not, the end where it is nearer 0."""
    from scipy.optimize.elementwise import find_root

    with np.errstate(all="ignore"):
        found = find_root(function, (low, high), args=arguments)
        nearer = np.where(np.abs(function(low, *arguments)) <= np.abs(function(high, *arguments)), low, high)
    return np.where(np.isnan(found.x), nearer, found.x)
